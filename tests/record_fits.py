"""Hold a change that should alter no result to the outputs of many varied fits.

    python tests/record_fits.py before.npz    # on the old commit: records them
    python tests/record_fits.py before.npz    # on the new one: compares

It uses the public interface alone, and compares all that a saved file holds. The last
digits of a fit differ between machines, so no recorded file is kept in the repository.
"""

import json
import re
import sys
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import h5io
import mne
import numpy as np
import torch
from faults import changed, hold, hum
from planted import (
    make_epochs,
    make_evoked,
    make_raw,
    make_study,
    make_timed,
    pooled,
    remixed,
    with_evoked,
)
from threadpoolctl import threadpool_limits

from mne_compactcnn import CompactCNNClassifier as Classifier
from mne_compactcnn import CompactCNNRegressor as Regressor
from mne_compactcnn import interpret

NEXT_DAY = np.linspace(1, 4, 8)[:, None] * (np.eye(8) + 0.5 * np.eye(8, k=1))
TOLERANCE = 1e-9


def three_classes(seed):
    return make_epochs(seed, 45, (0.5, 1, 1.8))


def both_kinds(seed):
    return make_evoked(seed, levels=(0.7, 1.3))


def slow_ramp(seed):
    epochs, y = make_epochs(seed)
    return with_evoked(epochs, 4.0 * (y - 1), epochs.times), y


def timed(seed):
    return make_timed(seed, rhythm=0.3, potential=-0.1)


def labelled(seed):
    raw, y = make_raw(seed)
    return raw, np.where(y > 0, "high", "low")


def faulty(seed):
    raw, y = make_raw(seed, sfreq=256)
    raw = changed(changed(raw, hum, slice(None), 3e-5), hold, 2, start=20, stop=26)
    raw.annotations.append(40, 3, "BAD_move")
    return raw, np.c_[np.maximum(y, 0), np.roll(y, 100)]


def study(seed):
    return make_study(6 + seed)


def evoked_study(seed):
    return pooled([make_evoked(10 * seed + i, 16, 3, (0.6, 1.4))[0] for i in range(4)])


def diagnoses(seed):
    parts = [make_epochs(10 * seed + i, 8, (0.5 + i % 2,))[0] for i in range(10)]
    return pooled(parts)[0], np.repeat(np.arange(10) % 2, 8)


def ages(seed):
    parts = [make_epochs(10 * seed + i, 8, (0.5 + i / 10,))[0] for i in range(10)]
    return pooled(parts)[0], np.repeat(np.arange(10.0), 8)


def days(seed):
    raws, ys = zip(*(make_raw(10 * seed + i, 25) for i in range(3)), strict=True)
    return list(raws), [np.maximum(y, 0) + i for i, y in enumerate(ys)]


def noise(seed):
    return make_epochs(seed, 24, (1, 1))


BY_SUBJECT, ALIGNED = dict(group_by="subject"), dict(align=True, activity="both")
FITS = {
    "trials": (Classifier, make_epochs, {}),
    "three classes": (Classifier, three_classes, dict(class_weight="balanced")),
    "trial target": (Regressor, three_classes, dict(temporal="sinc", n_branches=3)),
    "noise": (Classifier, noise, dict(activity="both")),
    "continuous": (Regressor, make_raw, {}),
    "continuous classes": (Classifier, labelled, dict(envelope="log_power")),
    "faults": (Regressor, faulty, {}),
    "potentials": (Classifier, make_evoked, dict(activity="potentials")),
    "ramp": (Classifier, slow_ramp, dict(activity="potentials", n_branches=2)),
    "both kinds": (Classifier, both_kinds, dict(activity="both")),
    "both, continuous": (Regressor, timed, dict(activity="both", lookahead=0.25)),
    "groups": (Classifier, study, BY_SUBJECT),
    "diagnoses": (Classifier, diagnoses, BY_SUBJECT),
    "ages": (Regressor, ages, BY_SUBJECT),
    "aligned": (Classifier, evoked_study, ALIGNED | BY_SUBJECT),
    "aligned days": (Regressor, days, dict(head="lstm", **ALIGNED)),
    "LSTM": (Regressor, make_raw, dict(head="bilstm", output_curve=False)),
    "LSTM, groups": (Classifier, study, dict(head="lstm", **BY_SUBJECT)),
    "wavelets": (Classifier, make_epochs, dict(temporal="wavelet", init="ica")),
    "random": (Classifier, both_kinds, dict(activity="both", init="random")),
    "constant": (Regressor, make_raw, dict(init="constant", bands=[(15, 30)])),
    "many": (Classifier, make_epochs, dict(n_branches=20, bands=[(15, 30)])),
}
REFITTED = ("trials", "faults", "both kinds", "both, continuous", "aligned", "LSTM")


def saved(estimator):
    """Return each entry of the estimator's file."""
    with TemporaryDirectory() as folder:
        estimator.save(path := Path(folder, "model.h5"))
        content = h5io.read_hdf5(path, title="mne_compactcnn")
    untimed = re.sub(r'"dur": [\d.e-]+', '"dur": 0', content["header"])
    content["header"] = json.dumps(json.loads(untimed), sort_keys=True)
    found = {}
    for name, value in content.items():
        parts = value if isinstance(value, dict) else {"": value}
        found |= {f"{name}.{key}": part for key, part in parts.items()}
    return found


def outputs(estimator, X):
    """Return the file's entries, and what the estimator makes of new data."""
    found = saved(estimator)
    found["predict"] = getattr(estimator, "predict_proba", estimator.predict)(X)
    found["transform"] = estimator.transform(X)
    found["envelopes"] = estimator.get_envelopes(X)[..., ::16]
    patterns = interpret.compute_patterns(estimator, X)
    found["new patterns"], found["readout"] = patterns.patterns, patterns.readout
    raw = make_raw(9, 15, estimator.info_["sfreq"])[0]
    stream = estimator.stream(adapt=20, calibration=10 if estimator.align else None)
    chunks = np.array_split(raw.get_data(), 23, axis=1)
    found["stream"] = np.concatenate([stream.push(chunk) for chunk in chunks])
    return found


def run(name):
    """Return the outputs of one fit and of any refit, and all warnings."""
    estimator, make, params = FITS[name]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        estimator = estimator(random_state=0, **params).fit(*make(0))
        X, y = make(1)
        found = outputs(estimator, X)
        if name in REFITTED:
            again = outputs(estimator.partial_fit(remixed(X, NEXT_DAY), y), make(2)[0])
            found |= {f"refit {key}": value for key, value in again.items()}
    found["warnings"] = "\n".join(sorted(str(w.message) for w in caught))
    return {f"{name}: {key}": np.asarray(value) for key, value in found.items()}


def differs(new, old):
    """Tell a difference beyond the rounding of float64."""
    if new.shape != old.shape or new.dtype != old.dtype:
        return True
    if old.dtype.kind != "f":
        return not np.array_equal(new, old)
    size = np.abs(old[np.isfinite(old)]).max(initial=0)
    return not np.allclose(new, old, 0, TOLERANCE * size, equal_nan=True)


def main(path):
    mne.set_log_level("error")
    torch.set_num_threads(1)
    with threadpool_limits(1):
        found = {key: value for name in FITS for key, value in run(name).items()}
    if not path.exists():
        np.savez(path, **found)
        return print(f"Recorded {len(found)} outputs of {len(FITS)} fits.")
    with np.load(path) as old:
        changes = set(old) ^ set(found)
        changes |= {k for k in set(old) & set(found) if differs(found[k], old[k])}
    print(*sorted(changes), f"{len(changes)} of {len(found)} differ.", sep="\n")
    sys.exit(bool(changes))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
