"""Time and memory for ten times the duration, read from a Raw that is not preloaded.

The long recording is the planted ECoG repeated, so it says nothing about accuracy.
Memory is read from /proc, so this runs on Linux only.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import torch
from _common import FINGERS, memory, read_planted_ecog, timed

from mne_compactcnn import CompactCNNRegressor


def measure(fname):
    """Return seconds, peak MB above the imports, and MB of float32 data."""
    mne.set_log_level("ERROR")
    # torch imports its optimisers on first use.
    torch.optim.Adam([torch.zeros(1, requires_grad=True)])
    imports, raw = memory("VmRSS"), mne.io.read_raw(fname)
    reg = CompactCNNRegressor(random_state=0)
    _, seconds = timed(lambda: reg.fit(raw, FINGERS).predict(raw))
    return seconds, memory("VmHWM") - imports, 4e-6 * raw.n_times * reg.info_["nchan"]


def main():
    """Fit and predict each duration in a fresh process."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", help="holds planted_ecog/")
    mne.set_log_level("ERROR")
    raw, _ = read_planted_ecog(parser.parse_args().folder)
    times = []
    with TemporaryDirectory() as folder:
        for repeats in (1, 10):
            joined = mne.concatenate_raws([raw.copy() for _ in range(repeats)])
            joined.set_annotations(None).save(
                fname := Path(folder, f"{repeats}_raw.fif")
            )
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                seconds, peak, data = pool.submit(measure, fname).result()
            times.append(seconds)
            print(
                f"{joined.duration / 60:.0f} min: {seconds:.1f} s, {peak:.0f} MB above "
                f"the imports, {peak / data:.2f} times the float32 data"
            )
    print(f"Ten times the duration takes {times[1] / times[0]:.1f} times as long")


if __name__ == "__main__":
    main()
