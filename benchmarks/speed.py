"""Our time beside a peer's, on many trials and on the planted ECoG.

The trials are simulated motor imagery, mixed into 64 channels.
"""

import argparse
from pathlib import Path

import _peers as peers
import _sets as sets
import mne
import numpy as np
import torch
from _common import timed
from real import BANK, PLANTED_BANDS, ours

from mne_compactcnn.datasets import simulate_motor_imagery

N_TRIALS, N_CHANNELS, SFREQ, DURATION = 600, 64, 125, 4.0


def many_trials():
    """Return a fold of 600 trials, 64 channels and 500 samples."""
    rng = np.random.default_rng(0)
    epochs, _ = simulate_motor_imagery(
        N_TRIALS, sfreq=SFREQ, duration=DURATION, random_state=0
    )
    X = rng.standard_normal((N_CHANNELS, len(epochs.ch_names))) @ epochs.get_data()
    X += 0.1 * X.std() * rng.standard_normal(X.shape)
    return sets.Fold(X, epochs.events[:, 2], SFREQ, lambda model: None)


def compare(title, fold, peer, repeats):
    """Print the median seconds to fit and score; the two take turns."""

    def run(make):
        return timed(lambda: fold.score(make(fold).fit(fold.X, fold.y)))[1]

    own, other = np.median([(run(ours), run(peer)) for _ in range(repeats)], axis=0)
    print(f"{title}: {own:.2f} s against {other:.2f} s, {other / own:.1f} times faster")


def main():
    """Print both ratios."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds planted_ecog/")
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    mne.set_log_level("ERROR")
    # torch loads its optimisers on first use, which is no model's time.
    torch.optim.Adam([torch.zeros(1, requires_grad=True)])
    compare(
        "Fit of 600 trials, against the filter bank",
        many_trials(),
        lambda fold: peers.tangent_space(BANK, fold),
        args.repeats,
    )
    for fold in sets.planted_ecog(args.folder):
        compare(
            "Planted ECoG, fit and predict, against the ridge",
            fold,
            lambda fold: peers.LaggedRidge(PLANTED_BANDS, causal=False),
            args.repeats,
        )


if __name__ == "__main__":
    main()
