"""Whether a trained Deep4Net's early layers follow phase, and its late ones amplitude.

The network learns left from right hand imagery on the first three days of all Graz
subjects. Its layers are perturbed on their last two days, beside those of a network
that has the same start and has measured its batch statistics, but has learned nothing.
"""

import argparse
from copy import deepcopy
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import torch
from _peers import adamw, cosine_decay
from _sets import read_epochs
from braindecode.models import Deep4Net

from mne_compactcnn.interpret import (
    amplitude_perturbation,
    phase_perturbation,
    summarize_perturbation,
)

LAYERS = ["conv_time_spat", "conv_2", "conv_3", "conv_4"]
N_EPOCHS, N_REPEATS = 30, 8
MAX_SHIFT = 30  # samples, a quarter of a second


class Augmented(torch.utils.data.Dataset):
    """Trials that are shifted in time, and half of which swap C3 and C4, and hands."""

    def __init__(self, X, y):
        self.X, self.y = torch.from_numpy(X), y

    def __len__(self):
        return len(self.y)

    def __getitem__(self, i):
        shift = int(torch.randint(-MAX_SHIFT, MAX_SHIFT + 1, ()))
        x, y = self.X[i].roll(shift, 1), self.y[i]
        return (x.flip(0), 1 - y) if torch.rand(()) < 0.5 else (x, y)


def pooled(folder):
    """Return the training and test trials, each subject scaled by its training days."""
    parts, subjects = [], list(read_epochs(folder / "graz_imagery"))
    for _, X, y, days, _ in subjects:
        early = days <= 3
        X = (X / X[early].std(axis=(0, 2))[:, None]).astype(np.float32)
        parts.append((X[early], y[early], X[~early], y[~early]))
    return *map(np.concatenate, zip(*parts, strict=True)), subjects[0][-1]


def sensitivities(net, X, sfreq, seed):
    """Yield each kind of perturbation with its summary."""
    options = dict(sfreq=sfreq, layers=LAYERS, n_repeats=N_REPEATS, random_state=seed)
    for perturb in (phase_perturbation, amplitude_perturbation):
        yield summarize_perturbation(perturb(net, X, **options))


def main():
    """Print the accuracies, and each layer's mean absolute correlations."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds the folder graz_imagery")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    args = parser.parse_args()
    if not (args.folder / "graz_imagery").is_dir():
        parser.error(f"there is no folder graz_imagery in {args.folder}")
    mne.set_log_level("ERROR")
    X, y, X_test, y_test, sfreq = pooled(args.folder)
    rows = []
    for seed in args.seeds:
        torch.manual_seed(seed)
        start = Deep4Net(n_chans=X.shape[1], n_outputs=2, n_times=X.shape[2])
        plans = dict(trained=cosine_decay(N_EPOCHS), untrained=cosine_decay(1, rate=0))
        for name, plan in plans.items():
            net = adamw(deepcopy(start), **plan).fit(Augmented(X, y), y)
            accuracy = net.score(X_test, y_test)
            print(f"seed {seed}, {name}: accuracy {accuracy:.3f}", flush=True)
            for found in sensitivities(net, X_test, sfreq, seed):
                pairs = zip(LAYERS, found.by_layer, strict=True)
                rows += [(found.kind, name, *pair) for pair in pairs]
    table = pd.DataFrame(rows, columns=["kind", "network", "layer", "r"])
    table = table.pivot_table(
        "r", "layer", ["kind", "network"], ["mean", "std"], sort=False
    )
    print(f"\nMean absolute correlation, over seeds (chance {found.chance:.4f})")
    print(table.to_string(float_format="{:.4f}".format))


if __name__ == "__main__":
    main()
