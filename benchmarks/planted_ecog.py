"""Semi-synthetic ECoG: our regressor beside ridge, SPoC and the paper's recipe."""

import argparse
from functools import partial

import mne
import numpy as np
import pandas as pd
import torch
from _common import FINGERS, likeness, mean_r, read_planted_ecog, timed
from _peers import LaggedRidge, SPoCRidge
from real import PLANTED_BANDS
from sklearn.preprocessing import StandardScaler
from torch import nn

from mne_compactcnn import CompactCNNRegressor

OPTIONS = {
    "default": {},
    "sinc": dict(temporal="sinc"),
    "lstm": dict(head="lstm"),
    "bilstm": dict(head="bilstm"),
    "wavelet": dict(temporal="wavelet", init="ica", envelope="log_power"),
}


def decode(model, train, test):
    """Return predictions, and patterns if the model has any."""
    model.fit(train, FINGERS)
    return model.predict(test), getattr(model, "patterns_", None)


def paper_recipe(n_steps, train, test):
    """Train plain convolutions from a random start, on 100 single windows a step."""
    torch.manual_seed(0)
    n_branches, n_taps, n_lags, stride = 8, 65, 20, 20
    net = nn.Sequential(
        nn.Conv1d(64, n_branches, 1, bias=False),
        nn.Conv1d(n_branches, n_branches, n_taps, groups=n_branches, bias=False),
        nn.BatchNorm1d(n_branches, affine=False),
        nn.LeakyReLU(-1.0),  # the absolute value
        nn.Conv1d(n_branches, n_branches, n_taps, stride, groups=n_branches),
        nn.BatchNorm1d(n_branches, affine=False),
        nn.Conv1d(n_branches, len(FINGERS), n_lags),
    )
    field = 2 * n_taps - 1 + (n_lags - 1) * stride
    scaler = StandardScaler().fit(train.get_data("ecog").T)
    x, x_test = (
        torch.tensor(scaler.transform(raw.get_data("ecog").T).T, dtype=torch.float32)
        for raw in (train, test)
    )
    y = torch.tensor(train.get_data(FINGERS).T, dtype=torch.float32)
    windows = x.contiguous().unfold(1, field, 1).transpose(0, 1)
    optimizer = torch.optim.Adam(net.parameters(), 1e-3)
    schedule = torch.optim.lr_scheduler.StepLR(optimizer, max(n_steps // 3, 1), 0.5)
    for _ in range(n_steps):
        starts = torch.randint(len(windows), (100,))
        optimizer.zero_grad()
        (
            net(windows[starts])[..., 0] - y[starts + field - 1]
        ).square().mean().backward()
        optimizer.step()
        schedule.step()
    with torch.no_grad():
        output = net.eval()(nn.functional.pad(x_test, (field - 1, 0))[None])[0]
    return np.repeat(output.T.numpy(), stride, axis=0)[: test.n_times], None


def main():
    """Fit on the first 200 s, predict the last 100 s, and print one table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", help="holds planted_ecog/")
    parser.add_argument("--paper-steps", type=int, default=15000, help="0 skips it")
    args = parser.parse_args()
    mne.set_log_level("ERROR")
    raw, truth = read_planted_ecog(args.folder)
    train = raw.copy().crop(0, 200, include_tmax=False).load_data()
    test = raw.crop(200).load_data()

    decoders = {n: CompactCNNRegressor(random_state=0, **o) for n, o in OPTIONS.items()}
    decoders["ridge"] = LaggedRidge(PLANTED_BANDS, causal=False)
    decoders["SPoC"] = SPoCRidge(PLANTED_BANDS, causal=False)
    models = {name: partial(decode, decoder) for name, decoder in decoders.items()}
    if args.paper_steps:
        models["paper's recipe"] = partial(paper_recipe, args.paper_steps)
    # torch loads its optimisers on first use, which is no model's time.
    torch.optim.Adam([torch.zeros(1, requires_grad=True)])
    rows = {}
    for name, model in models.items():
        (predicted, patterns), seconds = timed(model, train, test)
        rows[name] = dict(
            r=mean_r(test.get_data(FINGERS).T, predicted), seconds=seconds
        )
        if patterns is not None:
            rows[name]["worst pattern"] = likeness(truth, patterns).max(1).min()
            rows[name]["patterns"] = len(patterns)
    table = pd.DataFrame(rows).T
    table["times default"] = table["seconds"] / table["seconds"]["default"]
    print(table.round(3).to_string())


if __name__ == "__main__":
    main()
