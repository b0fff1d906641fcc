"""The equivalent current dipole of a map."""

from typing import Any

import mne
import numpy as np

from ..patterns import make_spatial_patterns, without_pending
from ..viz import positions


def dipoles_of(
    maps: np.ndarray,
    info: mne.Info,
    compensated: mne.Info | None,
    bem: Any,
    trans: Any = None,
    cov: mne.Covariance | None = None,
    n_jobs: int | None = None,
) -> mne.Dipole:
    """Fit ``maps`` ``(n, n_channels)`` of EEG and MEG, EEG in the average reference.

    ``compensated`` is as in a model's layout.
    """
    if np.isnan(positions(info)).any():
        raise ValueError(
            "Some channels have no position. Set a montage on the data before fitting, "
            "or call estimator.info_.set_montage(...)."
        )
    evoked = make_spatial_patterns(maps, info)
    with mne.use_log_level("warning"):
        if evoked.compensation_grade:
            evoked = _with_references(evoked, compensated)
        evoked = without_pending(evoked)
        if "eeg" in evoked:
            with mne.use_log_level("error"):
                evoked.set_eeg_reference("average", projection=True, ch_type="eeg")
        if evoked.info["dev_head_t"] is None and "meg" not in evoked:
            evoked.info["dev_head_t"] = mne.Transform("meg", "head")  # MNE 1.11 logs it
        cov = mne.make_ad_hoc_cov(evoked.info) if cov is None else cov
        return mne.fit_dipole(evoked, cov, bem, trans, n_jobs=n_jobs)[0]


def _with_references(evoked: mne.Evoked, compensated: mne.Info | None) -> mne.Evoked:
    """Add the reference sensors, by which the model's fields are compensated too."""
    if compensated is None:
        raise ValueError(
            "The MEG data are compensated, but the model lacks their reference "
            "sensors. Fit it again on data that still have their 'ref_meg' channels."
        )
    info = compensated.copy()
    data = np.zeros((info["nchan"], len(evoked.times)))
    for row, channel in zip(evoked.data, evoked.info["chs"], strict=True):
        index = info.ch_names.index(channel["ch_name"])
        data[index], info["chs"][index]["loc"] = row, channel["loc"]
    return make_spatial_patterns(data.T, info)
