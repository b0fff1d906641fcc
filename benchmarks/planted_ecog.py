"""Semi-synthetic ECoG: our regressor beside a ridge and SPoC."""

import argparse

import mne
import pandas as pd
import torch
from _common import FINGERS, likeness, mean_r, read_planted_ecog, timed
from _peers import LaggedRidge, SPoCRidge
from real import PLANTED_BANDS

from mne_compactcnn import CompactCNNRegressor

OPTIONS = {
    "default": {},
    "sinc": dict(temporal="sinc"),
    "lstm": dict(head="lstm"),
    "bilstm": dict(head="bilstm"),
    "wavelet": dict(temporal="wavelet", init="ica", envelope="log_power"),
    "scratch": dict(init="scratch"),
}


def decode(model, train, test):
    """Return predictions, and patterns if the model has any."""
    model.fit(train, FINGERS)
    return model.predict(test), getattr(model, "patterns_", None)


def main():
    """Fit on the first 200 s, predict the last 100 s, and print one table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", help="holds planted_ecog/")
    parser.add_argument("--seeds", type=int, default=3, help="how many to average")
    args = parser.parse_args()
    mne.set_log_level("ERROR")
    raw, truth = read_planted_ecog(args.folder)
    train = raw.copy().crop(0, 200, include_tmax=False).load_data()
    test = raw.crop(200).load_data()

    decoders = [
        (name, CompactCNNRegressor(random_state=seed, **options))
        for name, options in OPTIONS.items()
        for seed in range(args.seeds)
    ]
    decoders.append(("ridge", LaggedRidge(PLANTED_BANDS, causal=False)))
    decoders.append(("SPoC", SPoCRidge(PLANTED_BANDS, causal=False)))
    # torch loads its optimisers on first use, which is no model's time.
    torch.optim.Adam([torch.zeros(1, requires_grad=True)])
    rows = []
    for name, decoder in decoders:
        (predicted, patterns), seconds = timed(decode, decoder, train, test)
        r = mean_r(test.get_data(FINGERS).T, predicted)
        rows.append(dict(model=name, r=r, seconds=seconds))
        if patterns is not None:
            rows[-1]["worst pattern"] = likeness(truth, patterns).max(1).min()
    table = pd.DataFrame(rows).groupby("model", sort=False).mean()
    table["times default"] = table["seconds"] / table["seconds"]["default"]
    print(table.round(3).to_string())


if __name__ == "__main__":
    main()
