"""The report's tables of branches, as HTML in which every name is escaped."""

from html import escape
from typing import Any

import numpy as np
import pandas as pd

from ..anatomy import Anatomy
from ..viz import Caption, mni_text
from ._branches import BranchPatterns
from ._confounds import Confounds
from ._fitted import fitted_model
from ._group import GroupPatterns
from ._importance import BranchImportance
from ._stability import PatternStability


def branch_tables(
    estimator: Any,
    shown: list[Caption],
    patterns: BranchPatterns,
    stability: PatternStability | None,
    importance: BranchImportance | None,
    confounds: Confounds,
    anatomy: Anatomy,
) -> str:
    """Return a table of the ``shown`` branches, a folded one of the rest, and notes."""
    findings = fitted_model(estimator).findings()
    drawn = {caption.branch for caption in shown}
    rest = [
        c for c in findings.captions("all", estimator.info_) if c.branch not in drawn
    ]
    facts = list(
        fitted_model(estimator).summary(estimator.info_, anatomy)[0].itertuples()
    )
    checks = stability, importance, confounds
    tables = [
        _html([_row(c, facts[c.branch], *checks) for c in captions])
        for captions in (shown, rest)
    ]
    page = f"<p><b>{escape(findings.verdict())}</b></p>{tables[0]}"
    if rest:
        page += f"<details><summary>The other branches</summary>{tables[1]}</details>"

    outputs = "Classes" if hasattr(estimator, "classes_") else "Targets"
    notes = [f"{outputs}: {', '.join(patterns.output_names)}."]
    if flagged := [str(c.branch) for c in rest if confounds.flagged[c.branch].any()]:
        notes.append(
            f"Among the other branches, a confound flags {', '.join(flagged)}."
        )
    if stability is None:
        notes.append("Stability was not assessed.")
    elif any(drawn & set(pair) for pair in stability.similar_filters):
        notes.append(
            "Branches with like band-passes may well be different sources, as left and "
            "right mu are. The spatial stability says whether refits keep them apart."
        )
    if importance is None:
        notes.append("Importance was not tested, for lack of held-out data (X_test).")
    else:
        notes.append(f"Held-out {importance.metric}: {importance.score:.3f}.")
    notes.append(f"Confounds checked: {', '.join(confounds.names) or 'none'}.")
    if absent := [k for k in ("EOG", "EMG", "ECG") if k not in confounds.names]:
        notes.append(f"Not checked, for lack of such channels: {', '.join(absent)}.")
    if "EOG" in absent and findings.potentials:
        notes.append(
            "Eye movements are the usual confound of a potential: check its map."
        )
    return page + paragraphs(notes)


def paragraphs(notes: list[str]) -> str:
    """Return each note as a paragraph."""
    return "".join(f"<p>{escape(note)}</p>" for note in notes)


def study_table(study: GroupPatterns) -> str:
    """Return the verdict on a study, and a table of its shared sources."""
    rows = [
        {
            "Source": str(source.Index),
            "Kind": source.kind,
            "Subjects": f"{source.n_subjects} of {len(study.names)}",
            "Effect": source.effect,
            "Peak (Hz)": f"{source.peak_frequency:.3g}",
            "Peak channel": source.peak_channel,
            "Likeness of maps": f"{source.similarity:.2f}".replace("nan", ""),
            "Position": _position(source),
            "Who shows it": ", ".join(map(str, source.subjects)),
        }
        for source in study.table.itertuples()
    ]
    return f"<p><b>{escape(study._verdict)}</b></p>{_html(rows)}"


def _row(
    caption: Caption,
    facts: Any,
    stability: PatternStability | None,
    importance: BranchImportance | None,
    confounds: Confounds,
) -> dict[str, str]:
    """Word a row of ``summary`` as its figure does, and add the checks."""
    i = caption.branch
    row = {
        "Branch": f"{i} ({caption.also})" if caption.others else str(i),
        "Support": caption.p_text,
        "Effect": caption.claim,
        "Band": caption.band_text,
        "Peak (Hz)": f"{facts.peak_frequency:.3g}",
        "Peak channel": facts.peak_channel,
        "Position": _position(facts),
        "Share of output": f"{facts.importance:.0%}",
    }
    if facts.timing:
        row |= {"Kind": facts.kind, "Time": facts.timing}
    if stability is not None:
        row["Spatial stability"] = f"{stability.spatial_scores[i]:.2f}"
        row["Spectral stability"] = f"{stability.spectral_scores[i]:.2f}"
        twins = [sum(pair) - i for pair in stability.similar_filters if i in pair]
        row["Band-pass like that of"] = ", ".join(f"branch {j}" for j in twins)
    if importance is not None:
        row["Held-out loss"] = f"{importance.importances[i]:.3f}"
        row["Held-out p"] = f"{importance.p_values[i]:.2g}"
    flagged = confounds.flagged[[i, *caption.others]].any(0)
    flags = [*np.array(confounds.names)[flagged], caption.warning]
    if "eyes" in caption.artefact and "EOG" in confounds.names:
        share = confounds.waveform[i, confounds.names.index("EOG")]
        flags[-1] += f" (the EOG explains {share:.0%})"
    row["Flags"] = ", ".join(filter(None, flags)) or "none"
    return row


def _position(facts: Any) -> str:
    return mni_text(np.array([facts.mni_x, facts.mni_y, facts.mni_z]))


def _html(rows: list[dict[str, str]]) -> str:
    """Return a table of words, without the columns that say nothing."""
    table = pd.DataFrame(rows)
    return html_table(table.loc[:, (table != "").any()]) if rows else ""


def html_table(table: pd.DataFrame) -> str:
    """Return a table in the report's style."""
    return table.to_html(
        index=False,
        escape=True,
        col_space=70,
        float_format="{:.3g}".format,
        na_rep="",
        border=0,
        justify="left",
        classes="table table-sm",
    )
