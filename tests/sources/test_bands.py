"""The bank of bands and its prior."""

import numpy as np
import pytest

from mne_compactcnn.sources.rhythms._bands import given_bank, half_octaves, make_bank

FREQS = np.arange(1, 801) / 4
BANK = make_bank(FREQS, FREQS >= 1)


def closest(low, high):
    """Return the band that overlaps this range best, and by what share."""
    wanted = (FREQS >= low) & (FREQS <= high)
    common = np.array([wanted[band.bins].sum() for band in BANK])
    sizes = np.array([len(FREQS[band.bins]) for band in BANK])
    overlap = common / (sizes + wanted.sum() - common)
    return BANK[overlap.argmax()], overlap.max()


@pytest.mark.parametrize(
    "band", [(1, 4), (4, 8), (9, 11), (16.6, 17.4), (15, 30), (70, 170)]
)
def test_every_usual_rhythm_has_a_band(band):
    assert closest(*band)[1] > 0.6


def test_prior_favours_wide_bands_and_mu_and_beta():
    assert sum(band.prior for band in BANK) == pytest.approx(1)
    assert closest(8, 16)[0].prior > 5 * closest(10, 10.8)[0].prior
    assert closest(8, 16)[0].prior > 5 * closest(64, 128)[0].prior


def test_parts_fill_their_band_without_gaps():
    for band in BANK:
        bins = [index for part in band.parts for index in part]
        assert bins == list(range(len(FREQS))[band.bins])


def test_bank_keeps_to_what_the_user_has_not_filtered_out():
    bank = make_bank(FREQS, (FREQS >= 8) & (FREQS <= 30))
    passed = np.concatenate([FREQS[band.bins] for band in bank])
    assert passed.min() == 8
    assert 30 <= passed.max() < 31


def test_given_band_between_two_bins_gets_the_nearest():
    wide, thin = given_bank(FREQS, np.array([(8, 13), (10.2, 10.22)]))
    assert FREQS[wide.bins][[0, -1]].tolist() == [8, 13]
    assert FREQS[thin.bins].tolist() == [10.25]


def test_half_octaves_hold_each_bin_once():
    assert np.concatenate([FREQS[s] for s in half_octaves(FREQS)]).tolist() == [*FREQS]
