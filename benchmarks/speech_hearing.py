"""The speech checks and SpeechDecoder on real ECoG of a patient who hears four words.

The data are the Beauchamp laboratory's, from RAVE's example data. The recording is cut
into four contiguous parts, and each is decoded by models fitted on the other three.
"""

import argparse
import re
from itertools import pairwise, product
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import torch
from _speech_baseline import baseline_predict, word_segments
from scipy import stats
from speech import KINDS
from threadpoolctl import threadpool_limits

from mne_compactcnn.speech import (
    SpeechDecoder,
    acoustic_contamination,
    mutual_information,
)

WORDS = ["drive", "known", "last", "meant"]
# Seconds of the longest word. All get it, so that no segment's length names its word.
DURATION = 0.7
SFREQ, LOOKAHEAD = 1000, 0.4  # as in the regressor's benchmark on these data
N_PARTS = 4  # each holds every condition once
N_SHUFFLES = 10  # in each part; each costs a pass over it
HIGH_GAMMA = 70, 150  # Hz
# Seconds by which the sound is moved to show what information chance gives. A shift
# may meet other trials, so the median is taken.
SHIFTS = np.arange(20, 300, 15)
DECODERS = {
    "default": {},
    "lookahead": dict(lookahead=LOOKAHEAD),
    "lookahead, hidden states": dict(lookahead=LOOKAHEAD, word_input="hidden_states"),
}
STYLE = dict(float_format="{:.3f}".format, na_rep="")


def report_checks(raw, audio):
    """Print the test of contamination, and each contact's information on the sound."""
    sfreq = raw.info["sfreq"]
    leakage = acoustic_contamination(raw, audio, sfreq, random_state=0)
    high = raw.copy().pick("ecog").filter(*HIGH_GAMMA).apply_hilbert(envelope=True)
    found, *shifted = (
        mutual_information(high.get_data(), sfreq, np.roll(audio, n), sfreq)
        for n in np.rint(np.r_[0, SHIFTS] * sfreq).astype(int)
    )
    table = dict(
        contamination_p=leakage.p_values,
        peak_lag=found.peak_lags,
        bits=found.information.max(1),
        median_bits_if_shifted=np.median([x.information.max(1) for x in shifted], 0),
    )
    print(pd.DataFrame(table, leakage.ch_names).to_string(**STYLE), end="\n\n")


def heard_word(condition):
    """Return the word that is heard in a condition, or None."""
    match = re.fullmatch(r"A(\w+)V\w+|(\w+)_av?", condition)
    return match and (match[1] or match[2])


def cut(raw, audio):
    """Return the parts, with the heard words annotated, and their sounds."""
    trials, rate = raw.annotations, raw.info["sfreq"]
    size = len(trials) // N_PARTS
    pauses = (trials.onset[size::size] + trials.onset[size - 1 : -1 : size]) / 2
    edges = np.r_[0, pauses.round(1), int(raw.times[-1])]
    words = np.array([heard_word(x) for x in trials.description])
    heard = np.isin(words, WORDS)
    raw = raw.copy().pick("ecog").resample(SFREQ)
    raw.set_annotations(mne.Annotations(trials.onset[heard], DURATION, words[heard]))
    parts = [raw.copy().crop(a, b, include_tmax=False) for a, b in pairwise(edges)]
    sounds = [audio[round(a * rate) : round(b * rate)] for a, b in pairwise(edges)]
    return parts, sounds, trials.description[heard]


def chance_precision(decoder, test):
    """Return the mean average precision of ``detect`` against shuffled words."""
    rng, shuffled, found = np.random.default_rng(0), test.copy(), []
    for _ in range(N_SHUFFLES):
        shuffled.annotations.description = rng.permutation(word_segments(test)[2])
        found.append(decoder.detection_curve(shuffled).average_precision)
    return np.mean(found)


def decode_part(train, sound, rate, test, kind, seed):
    """Yield each model's name, its choices among the words, and its other figures."""
    window = dict(find=word_segments, lead=0, lookahead=LOOKAHEAD)
    yield "baseline", baseline_predict(train, test, **window), {}
    for name, options in DECODERS.items():
        decoder = SpeechDecoder(kind=kind, random_state=seed, **options)
        decoder.fit(train, sound, rate)
        is_word = np.isin(decoder.classes_, WORDS)
        best = decoder.predict_proba(test)[:, is_word].argmax(1)
        figures = dict(
            score=decoder.score(test),
            average_precision=decoder.detection_curve(test).average_precision,
            if_shuffled=chance_precision(decoder, test),
            sources=decoder.regressor_.summary()["supported"].sum(),
        )
        yield name, decoder.classes_[is_word][best], figures


def report_decoders(raw, audio, kind, n_seeds):
    """Print the accuracy over all held-out trials and seeds, and the mean figures."""
    parts, sounds, conditions = cut(raw, audio)
    right, rows = {}, []
    for seed, (i, test) in product(range(n_seeds), enumerate(parts)):
        train = mne.concatenate_raws([x.copy() for x in parts if x is not test])
        sound = np.concatenate(sounds[:i] + sounds[i + 1 :])
        true = word_segments(test)[2]
        for name, chosen, row in decode_part(
            train, sound, raw.info["sfreq"], test, kind, seed
        ):
            right.setdefault(name, []).extend(chosen == true)
            rows.append(dict(model=name) | row)
    trials = np.tile(np.arange(len(conditions)), n_seeds)
    right = pd.DataFrame(right).groupby(trials).mean()
    tests = [stats.binomtest(round(k), len(right)) for k in right.sum()]
    leads = right.sub(right["baseline"], axis=0)
    table = pd.DataFrame(
        dict(
            accuracy=right.mean(),
            low=[x.proportion_ci(method="wilson").low for x in tests],
            high=[x.proportion_ci(method="wilson").high for x in tests],
            lead=leads.mean(),
            lead_se=leads.sem(),
            unseen=right[[x.endswith("_a") for x in conditions]].mean(),
        )
    )
    print(
        f"A choice among {len(WORDS)} words (chance {1 / len(WORDS):.2f}) in "
        f"{len(right)} trials, with its 95% interval and its lead on the baseline.\n"
        "'unseen' is the third of the trials in which no word is seen."
    )
    print(table.to_string(**STYLE), end="\n\n")
    print("Over the parts: 'score' may also answer silence; 'sources' are supported.")
    figures = pd.DataFrame(rows).dropna().groupby("model", sort=False)
    print(figures.mean().to_string(**STYLE))


def main():
    """Run the checks, and then the decoders."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds hearing_ecog")
    parser.add_argument("--kind", choices=KINDS, default="lsf")
    parser.add_argument("--seeds", type=int, default=3, help="how many to average")
    args = parser.parse_args()
    mne.set_log_level("WARNING")
    torch.set_num_threads(1)
    threadpool_limits(1)
    path = args.folder / "hearing_ecog" / "hearing_ecog_raw.fif.gz"
    raw = mne.io.read_raw(path, preload=True)
    audio = raw.get_data("audio")[0]
    report_checks(raw, audio)
    report_decoders(raw, audio, args.kind, args.seeds)


if __name__ == "__main__":
    main()
