"""Equivalent current dipoles of the spatial patterns."""

from dataclasses import dataclass
from typing import Any

import mne
from matplotlib.figure import Figure

from ..anatomy import dipoles_of
from ..patterns import pick_branches
from ..viz import plot_dipoles
from ._branches import BranchPatterns
from ._fitted import fitted_model


@dataclass(frozen=True, eq=False)
class BranchDipoles:
    """One dipole for each spatial pattern.

    Attributes
    ----------
    branches : list of int
        The branches that were fitted.
    dipole : mne.Dipole
        One "time" for each of them. ``pos`` is in metres and head coordinates, and
        ``gof`` in percent. The sign of ``ori`` is arbitrary, as a pattern's is.
    info : mne.Info
        The channels used.
    """

    branches: list[int]
    dipole: mne.Dipole
    info: mne.Info

    def plot(self, *, axes: Any = None, show: bool = True) -> Figure:
        """Plot the dipoles from above, from behind and from the right.

        For a plot on an MRI use ``dipole.plot_locations``.

        Parameters
        ----------
        axes : array of three Axes | None
            Where to draw; None makes a new figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        return plot_dipoles(self.dipole, self.branches, self.info, axes=axes, show=show)


def fit_dipoles(
    patterns: Any,
    bem: Any,
    *,
    branches: Any = None,
    cov: mne.Covariance | None = None,
    trans: Any = None,
    n_jobs: int | None = None,
) -> BranchDipoles:
    """Fit a dipole to each spatial pattern with :func:`mne.fit_dipole`.

    The EEG and MEG channels are used, the EEG in the average reference.

    Parameters
    ----------
    patterns : CompactCNNRegressor | CompactCNNClassifier | BranchPatterns
        A fitted estimator, or the result of :func:`compute_patterns`.
    bem : mne.bem.ConductorModel | path-like
        The head model, such as ``mne.make_sphere_model("auto", "auto", info)``.
    branches : int | list of int | None
        The branches to fit; None means all.
    cov : mne.Covariance | None
        The noise covariance, which weights the channels. None takes MNE's ad hoc one.
        It is not the noise of a pattern, so ignore the dipole's ``conf`` and ``khi2``.
    trans : mne.transforms.Transform | path-like | None
        The head-to-MRI transform, which a sphere does not need.
    n_jobs : int | None
        The number of jobs to run at once.

    Returns
    -------
    BranchDipoles
        The result.
    """
    if isinstance(patterns, BranchPatterns):
        maps, info = patterns.patterns, patterns.info
        compensated = patterns._compensated
    else:
        model = fitted_model(patterns)
        maps, info = model.branches.patterns, patterns.info_
        compensated = model.layout.compensated
    chosen = pick_branches(branches, len(maps))
    picks = mne.pick_types(info, meg=True, eeg=True, ref_meg=False)
    if len(picks) < 7:  # six parameters and the reference
        raise ValueError(
            f"A dipole fit needs at least 7 EEG or MEG channels; got {len(picks)}. "
            "Implanted contacts and current source densities are not supported."
        )
    used = mne.pick_info(info, picks, verbose="error")
    dipole = dipoles_of(
        maps[chosen][:, picks], used, compensated, bem, trans, cov, n_jobs
    )
    return BranchDipoles(chosen, dipole, used)
