"""Every analysis of one estimator, in an MNE report."""

from collections.abc import Callable
from functools import partial
from html import escape
from typing import Any

import mne
from matplotlib.figure import Figure

from .._checks import check_number, import_extra, make_rng
from ..anatomy import Anatomy
from ..evaluation import Evaluation, TimeEvaluation
from ..io import conditions, output_names
from ..viz import plot_brain_rows
from ._brain import brain_rows
from ._branches import compute_patterns
from ._confounds import check_confounds
from ._dipoles import fit_dipoles
from ._fitted import as_trials, fitted_model
from ._group import GroupPatterns
from ._importance import branch_importance
from ._report_tables import branch_tables, html_table, paragraphs, study_table
from ._stability import pattern_stability
from .layers._perturbation import (
    amplitude_perturbation,
    phase_perturbation,
    summarize_perturbation,
)

Plots = dict[str, Callable[..., Figure]]

_MAX_PERTURBED = 2_000_000  # values of X, which bounds the perturbations' cost
_LAYERS = ["temporal", "envelope"]
_CAPTIONS = {
    "Sources": "The p-values come from the training data, and are corrected for the "
    "search. They say that a signal follows the target, not that it is the brain's.",
    "Spatial patterns": "Weights also cancel noise, and the naive pattern ignores the "
    "branch's band. Interpret the pattern, on the right.",
    "Spectra and readout": "The pattern estimates the source's spectrum. The input PSD "
    "is relative to its peak within the band, and is not drawn where it is higher.",
    "Stability": "Patterns with jackknife 95% intervals; a score estimates the "
    "correlation with an independent recording of the same size.",
    "Held-out importance": "The score lost when one branch is taken from other times "
    "or trials. The p-values are not corrected for the number of branches.",
    "Confounds": "A flag is a reason to look, not a verdict.",
    "Shared sources": "Each source's mean spectrum and time course, over the subjects "
    "who show it, beside those subjects' own maps or contacts.",
    "On the brain": "Contacts coloured by each source's pattern, or its dipoles, in "
    "MNI coordinates.",
    "Evaluation": "Held-out scores with 95% intervals, and the held-out predictions. "
    "The pattern, if the score is above chance, is their correlation with the data.",
    "Over time": "The held-out score of a readout at each time of the epoch.",
    "Dipoles": "One dipole for each spatial pattern, with its goodness of fit.",
    "Amplitude perturbation": "How strongly each layer follows spectral amplitude.",
    "Phase perturbation": "How strongly each layer follows spectral phase.",
}


def add_to_report(
    report: mne.Report,
    estimator: Any,
    X: Any = None,
    y: Any = None,
    *,
    groups: Any = None,
    X_test: Any = None,
    y_test: Any = None,
    groups_test: Any = None,
    branches: Any = "supported",
    n_refits: int = 5,
    bem: Any = None,
    trans: Any = None,
    subject: str | None = None,
    subjects_dir: Any = None,
    section: str = "Compact CNN",
    n_jobs: int | None = None,
    random_state: Any = None,
) -> None:
    """Add patterns, perturbations, stability, importance and confounds to a report.

    A table of the supported sources comes first, and says which checks were not made.
    Weights, spectra, stability and dipoles are drawn for those sources alone. If an
    analysis fails, the report is left as it was.

    Parameters
    ----------
    report : mne.Report
        The report to add to.
    estimator : CompactCNNRegressor | CompactCNNClassifier | result
        The fitted estimator. A result of :func:`~mne_compactcnn.evaluate`,
        :func:`~mne_compactcnn.evaluate_over_time` or :func:`group_patterns` adds its
        verdict and its figure, and takes no other argument than ``section``.
    X : Epochs | Raw | RawSamples | list of those | array-like
        The data that it was fitted on, with any EOG, EMG and ECG channels.
    y : array-like | str | list | None
        The targets, as in ``fit``.
    groups, groups_test : array-like | None
        The groups of ``X`` and of ``X_test``, as in ``fit``.
    X_test, y_test : like ``X`` and ``y`` | None
        Held-out data for :func:`branch_importance`, which is skipped without them.
        Where ``y`` names channels or columns, ``y_test`` defaults to it.
    branches : "supported" | "all" | int | list of int
        The rows of the table and of the first figure, as in ``plot_patterns``. The
        other branches are in a second table, which opens on a click.
    n_refits : int
        The number of folds for :func:`pattern_stability`; 0 skips it.
    bem, trans, subject, subjects_dir : as in :func:`plot_brain` | None
        The head. The sources are drawn on a brain if they can be taken to MNI, and
        otherwise a note says why not. ``bem`` also adds the figure of
        :func:`fit_dipoles`.
    section : str
        The heading in the report.
    n_jobs : int | None
        The number of refits or dipole fits to run at once.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        The seed.
    """
    if not isinstance(report, mne.Report):
        raise TypeError(f"report must be an mne.Report; got {type(report).__name__}.")
    if isinstance(estimator, GroupPatterns):
        plots, notes = _on_brain(estimator, "supported", Anatomy())
        if estimator.spatial_patterns is not None or plots or not len(estimator):
            plots = {"Shared sources": estimator.plot} | plots
        page = study_table(estimator) + paragraphs(notes)
        return _add(report, "Sources by subject", page, plots, section)
    if isinstance(estimator, Evaluation | TimeEvaluation):
        page, titles = (
            f"<p><b>{escape(str(estimator))}</b></p>",
            ("Timing", "Over time"),
        )
        if isinstance(estimator, Evaluation):
            page, titles = page + html_table(estimator.table), ("Scores", "Evaluation")
        return _add(report, titles[0], page, {titles[1]: estimator.plot}, section)
    if X is None:
        raise TypeError(
            "An estimator's report needs X, the data that it was fitted on."
        )
    check_number("n_refits", n_refits, 0, integer=True)
    if X_test is None and y_test is not None:
        raise ValueError("y_test was given without X_test. Pass both.")
    model, rng = fitted_model(estimator), make_rng(random_state)
    signal, findings = estimator._open(X, groups), model.findings()
    captions = findings.captions(branches, estimator.info_)
    n_outputs = model.module.config["n_outputs"]
    names = _target_names(y, n_outputs, model.coding.classes)
    if X_test is not None and y_test is None and y is not None:
        if not (names or isinstance(y, str)):
            raise ValueError("y holds the targets of X, so X_test needs y_test too.")
        y_test = y
    if model.coding.classes is not None or names is None:
        event_id = model.coding.event_id or conditions(y, signal)
        names = output_names(y, event_id, signal, model.coding.classes, n_outputs)

    patterns = compute_patterns(estimator, X, output_names=names, groups=groups)
    confounds = check_confounds(estimator, X, groups=groups)
    importance = stability = None
    if X_test is not None:
        importance = branch_importance(
            estimator, X_test, y_test, groups=groups_test, random_state=rng
        )
    if n_refits:
        stability = pattern_stability(
            estimator,
            X,
            y,
            groups=groups,
            n_refits=n_refits,
            n_jobs=n_jobs,
            random_state=rng,
        )
    trials = as_trials(model, signal)
    trials = trials[
        :: max(1, min(-(-trials.size // _MAX_PERTURBED), len(trials) // 10))
    ]
    options: dict[str, Any] = dict(
        sfreq=signal.info["sfreq"], layers=_LAYERS, random_state=rng
    )
    amplitude = amplitude_perturbation(model.module, trials, **options)
    phase = phase_perturbation(model.module, trials, **options)

    plots = {"Sources": partial(estimator.plot_patterns, branches=branches)}
    anatomy, notes = Anatomy(trans, subject, subjects_dir, bem), []
    if shown := [caption.branch for caption in captions if not caption.rejected]:
        brain, notes = _on_brain(estimator, shown, anatomy)
        plots |= brain
        plot = partial(patterns.plot, branches=shown)
        plots["Spatial patterns"] = partial(
            plot, panels=["weights", "naive", "pattern"]
        )
        plots["Spectra and readout"] = partial(
            plot,
            panels=["spectra", "psd", "temporal", "readout"],
            perturbation=amplitude["envelope"],
        )
        if stability is not None:
            plots["Stability"] = partial(stability.plot, branches=shown)
    if importance is not None:
        plots["Held-out importance"] = importance.plot
    plots["Confounds"] = confounds.plot
    if bem is not None and shown:
        dipoles = fit_dipoles(patterns, bem, branches=shown, trans=trans, n_jobs=n_jobs)
        plots["Dipoles"] = dipoles.plot
    plots["Amplitude perturbation"] = summarize_perturbation(amplitude).plot
    plots["Phase perturbation"] = summarize_perturbation(phase).plot

    page = branch_tables(
        estimator, captions, patterns, stability, importance, confounds, anatomy
    )
    _add(report, "Branches", page + paragraphs(notes), plots, section)


def _on_brain(models: Any, branches: Any, anatomy: Anatomy) -> tuple[Plots, list[str]]:
    """Return the plot of the sources on a brain, or a note on why there is none."""
    try:
        import_extra("nilearn", "brain")
        rows, note = brain_rows(models, branches, anatomy)
    except (ImportError, ValueError) as error:
        if anatomy.subject is not None:  # it serves nothing else
            raise
        return {}, [f"The sources are not drawn on a brain. {error}"]
    plot = partial(plot_brain_rows, rows, None, note, None)
    return {"On the brain": plot} if rows else {}, []


def _add(report: mne.Report, title: str, page: str, plots: Plots, section: str) -> None:
    """Draw every figure first, so that a failure leaves the report as it was."""
    import matplotlib.pyplot as plt

    figures = {}
    for name, draw in plots.items():
        figures[name] = draw(show=False)
        plt.close(figures[name])
    where = dict(section=section, tags=("compactcnn",))
    report.add_html(page, title, **where)
    for name, figure in figures.items():
        report.add_figure(figure, name, caption=_CAPTIONS[name], **where)


def _target_names(y: Any, n_outputs: int, classes: Any) -> list[str] | None:
    """Return ``y`` if it names channels or columns, and does not hold values."""
    names = [y] if isinstance(y, str) else y
    expected = n_outputs if classes is None else 1
    if isinstance(names, list | tuple) and len(names) == expected:
        if all(isinstance(name, str) for name in names):
            return list(names)
    return None
