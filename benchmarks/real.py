"""Every real set by its protocol: our models beside the peers."""

import argparse
import hashlib
import warnings
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import _peers as peers
import _sets as sets
import mne
import numpy as np
import pandas as pd
import torch
from _common import timed
from _few_trials import augmented_covariance, toeplitz_lda

from mne_compactcnn import CompactCNNClassifier, CompactCNNRegressor

HERE = Path(__file__).parent
BANK = [(4, 8), (8, 13), (13, 20), (20, 30)]
FINGER_BANDS = [(8, 13), (13, 30), (30, 55), (65, 115), (125, 175)]
HEARING_BANDS = [(8, 13), (13, 30), (30, 55), (70, 110), (130, 170)]
V1_BANDS = [(8, 30), (30, 40), (40, 48), (48, 60), (60, 90)]
PLANTED_BANDS = [(1, 60), (60, 100), (100, 200)]
NETWORKS = ["ShallowFBCSPNet", "EEGNet"]
CLASSIC = {"csp": peers.csp, "tangent": partial(peers.tangent_space, [None])}


def acm(band=None):
    """Return the augmented covariance method as an entry among a set's peers."""
    return {"acm": partial(augmented_covariance, band)}


MOTOR = CLASSIC | acm() | {n: partial(peers.short_training, n) for n in NETWORKS}


def slow_ridge(fold, bands=FINGER_BANDS):
    """Return the finger ECoG's ridge, with the slow potential."""
    return peers.LaggedRidge(bands, True, slow=True, lookahead=fold.lookahead)


logistic = partial(peers.LaggedLogistic, FINGER_BANDS)

# Each set's folds, what it is scored by, and its peers.
SETS = {
    "motor": (partial(sets.motor, (8, 32)), "AUC", MOTOR),
    "motor-broadband": (partial(sets.motor, (1, None)), "AUC", MOTOR),
    "motor-more": (
        partial(sets.motor, (1, None), first=False),
        "AUC",
        {"tangent": partial(peers.tangent_space, [(8, 32)])} | acm((8, 32)),
    ),
    "motor-windows": (sets.motor_windows, "AUC", CLASSIC),
    "graz": (
        sets.graz,
        "accuracy",
        {"tangent": partial(peers.tangent_space, [(8, 30)])}
        | acm((8, 30))
        | {name: partial(peers.long_training, name) for name in NETWORKS},
    ),
    "ssvep": (
        sets.ssvep,
        "accuracy",
        {
            "cca": partial(peers.cca, (13, 17, 21)),
            "filter-bank": partial(peers.tangent_space, BANK),
            **acm((4, 45)),
        },
    ),
    "arithmetic": (
        sets.arithmetic,
        "AUC",
        {
            "filter-bank": partial(peers.tangent_space, [*BANK, (30, 45)]),
            "band-power": partial(peers.band_power, [*BANK, (30, 45)]),
            "recentred": partial(peers.Recentred, [*BANK, (30, 45)]),
            **acm((4, 45)),
        },
    ),
    "graz-subjects": (
        sets.graz_subjects,
        "accuracy",
        {
            "tangent": partial(peers.tangent_space, [(8, 30)]),
            "recentred": partial(peers.Recentred, [(8, 30)]),
            **acm((8, 30)),
        },
    ),
    "motor-subjects": (
        sets.motor_subjects,
        "AUC",
        CLASSIC | acm() | {"recentred": partial(peers.Recentred, [None])},
    ),
    "evoked": (
        sets.evoked,
        "AUC",
        {
            "xdawn": peers.xdawn,
            "lda": peers.waveform,
            "toeplitz": toeplitz_lda,
            "EEGNet": partial(peers.long_training, "EEGNet"),
        },
    ),
    "speller": (
        sets.speller,
        "AUC",
        {"xdawn": peers.slow_xdawn, "toeplitz": toeplitz_lda},
    ),
    "wrist-meg": (
        sets.wrist_meg,
        "accuracy",
        {"lda": partial(peers.window_means, 0.4), "toeplitz": toeplitz_lda},
    ),
    "v1": (
        sets.v1,
        "accuracy",
        {
            "filter-bank": partial(peers.tangent_space, V1_BANDS),
            "band-power": partial(peers.band_power_lda, V1_BANDS),
            **acm((8, 90)),
        },
    ),
    "hearing-ecog": (
        sets.hearing_ecog,
        "r",
        {"ridge-slow": partial(slow_ridge, bands=HEARING_BANDS)},
    ),
    "finger-ecog": (
        sets.finger_ecog,
        "r",
        {
            "ridge": lambda fold: peers.LaggedRidge(FINGER_BANDS, causal=True),
            "ridge-slow": slow_ridge,
            "trees": lambda fold: peers.BoostedTrees(FINGER_BANDS, True, slow=True),
        },
    ),
    "finger-ecog-ahead": (
        partial(sets.finger_ecog, lookahead=0.5),
        "r",
        {"ridge-slow": slow_ridge},
    ),
    "finger-classes": (
        sets.finger_classes,
        "recall, whose mean is the balanced accuracy",
        {
            "logistic": lambda fold: logistic(fold.class_weight),
            "logistic-2s": lambda fold: logistic(fold.class_weight, 2 * peers.N_LAGS),
            "logistic-unweighted": lambda fold: logistic(None),
        },
    ),
    "planted-ecog": (
        sets.planted_ecog,
        "r",
        {
            "ridge": lambda fold: peers.LaggedRidge(PLANTED_BANDS, causal=False),
            "spoc": lambda fold: peers.SPoCRidge(PLANTED_BANDS, causal=False),
        },
    ),
    "planted-ecog-early": (partial(sets.planted_ecog, earlier=0.5), "r", {}),
    "planted-ecog-early-ahead": (
        partial(sets.planted_ecog, earlier=0.5, lookahead=0.6),
        "r",
        {},
    ),
}


def ours(fold, **options):
    """Return the estimator that suits the fold."""
    options["random_state"] = fold.seed
    if isinstance(fold.y, list):  # of the target channels
        return CompactCNNRegressor(lookahead=fold.lookahead, **options)
    options = dict(class_weight=fold.class_weight) | options
    return CompactCNNClassifier(sfreq=fold.sfreq, **options)


# The wavelet network from its three starts and with other pooling windows than 100 ms,
# and the default without class weights.
wavelet = partial(ours, temporal="wavelet", envelope="log_power", init="ica")
SIX_CLASSES = {
    **{f"wavelet-{i}": partial(wavelet, init=i) for i in ("ica", "random", "constant")},
    **{f"pool-{n}": partial(wavelet, pool_window=n / 1000) for n in (40, 400, 1000)},
    "unweighted": partial(ours, class_weight=None),
}
OURS = {
    "ours": ours,
    "no-descent": partial(ours, max_epochs=0),
    "potentials": partial(ours, activity="potentials"),
    "both": partial(ours, activity="both"),
    "both-lstm": partial(ours, activity="both", head="lstm"),
    "scratch": partial(ours, init="scratch"),
    "scratch-potentials": partial(ours, init="scratch", activity="potentials"),
    "groups": ours,
    "aligned": partial(ours, align=True),
} | SIX_CLASSES
# These are told the groups, and run only on the sets that have them.
GROUPED = ("groups", "aligned")


def evaluate(make, folds, n_repeats, grouped=False):
    """Return each subject's mean score and mean seconds a fit, in each repeat.

    Every fit has a seed of its own.
    """
    rows = []
    for seed, (repeat, fold) in enumerate(product(range(n_repeats), folds)):
        model = make(replace(fold, seed=seed))
        told = dict(groups=fold.groups) if grouped else {}
        _, seconds = timed(partial(model.fit, **told), fold.X, fold.y)
        rows += [(repeat, *item, seconds) for item in fold.score(model).items()]
    table = pd.DataFrame(rows, columns=["repeat", "subject", "score", "seconds"])
    return table.groupby(["repeat", "subject"], sort=False).mean()


def fingerprint(folds):
    """Digest the peers' code and the training data, on which their results rest."""
    digest = hashlib.sha256()
    for name in ("_few_trials.py", "_peers.py", "_sets.py"):
        digest.update((HERE / name).read_bytes())
    for fold in folds:
        data = fold.X.get_data() if isinstance(fold.X, mne.io.BaseRaw) else fold.X
        digest.update(np.ascontiguousarray(data[..., :8]))
    return digest.hexdigest()[:12]


def run_set(name, folds, args):
    """Return each chosen model's results; a peer's are read if they were kept."""
    results, key = {}, fingerprint(folds)
    for model, make in (OURS | SETS[name][2]).items():
        # Of the peers only the networks draw on the seed, and they are slow.
        n_repeats = args.repeats if model in OURS else 1
        file = args.cache / f"{name}_{model}_{key}.csv"
        chosen = args.models is None or model in args.models
        chosen &= model not in GROUPED or folds[0].groups is not None
        chosen &= model not in SIX_CLASSES or name == "finger-classes"
        if file.exists() and not (chosen and args.refresh):
            results[model] = pd.read_csv(file, index_col=["repeat", "subject"])
        elif chosen:
            results[model] = evaluate(make, folds, n_repeats, model in GROUPED)
            if model not in OURS:
                results[model].to_csv(file)
    return results


def report(results):
    """Tabulate the subjects, and each model's paired difference to the best peer."""
    scores = pd.DataFrame({model: table["score"] for model, table in results.items()})
    by_repeat = scores.groupby("repeat").mean()
    scores = scores.groupby("subject", sort=False).mean()
    rows = {"mean": scores.mean(), "sd over repeats": by_repeat.std()}
    if rivals := [model for model in scores if model not in OURS]:
        best = scores[rivals].mean().idxmax()
        difference = scores.sub(scores[best], axis=0)
        rows |= {f"less {best}": difference.mean(), "standard error": difference.sem()}
    rows["seconds a fit"] = {m: table["seconds"].mean() for m, table in results.items()}
    summary = pd.DataFrame(rows).T
    return pd.concat([scores, summary]).to_string(
        float_format="{:.3f}".format, na_rep=""
    )


def main():
    """Print one table for each set."""
    models = [*OURS, *sorted({m for _, _, rivals in SETS.values() for m in rivals})]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds one folder for each set")
    parser.add_argument("--sets", nargs="+", choices=SETS, default=SETS)
    parser.add_argument(
        "--models", nargs="+", choices=models, help="kept peers are always shown"
    )
    parser.add_argument(
        "--cache", type=Path, default=HERE / ".cache", help="keeps the peers' results"
    )
    parser.add_argument("--repeats", type=int, default=3, help="of our models")
    parser.add_argument("--refresh", action="store_true", help="run kept peers again")
    args = parser.parse_args()
    if not args.folder.is_dir():
        parser.error(f"there is no folder {args.folder}")
    args.cache.mkdir(parents=True, exist_ok=True)
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore", FutureWarning)
    # torch loads its optimisers on first use, which is no model's time.
    torch.optim.Adam([torch.zeros(1, requires_grad=True)])
    for name in args.sets:
        read, metric, _ = SETS[name]
        if not (folds := list(read(args.folder))):
            print(f"\n{name}: skipped, since {args.folder} lacks its files")
        elif results := run_set(name, folds, args):
            print(f"\n{name}, {metric}", report(results), sep="\n", flush=True)


if __name__ == "__main__":
    main()
