"""What a model's file holds: every entry, and the format version that introduced it.

The file is one HDF5 group of plain arrays, with JSON text for the headers. These
names and meanings are a promise to users, and do not follow the names in the code. To
add an entry or to change a meaning, raise ``VERSION`` and convert older files on
reading. Shapes use ``b`` branches, ``c`` channels, ``o`` outputs and ``f`` frequencies.
"""

from collections.abc import Mapping
from typing import Any

VERSION = 3

SCHEMA: dict[str, dict[str, int]] = {
    # The top level also has ``format_version``, and with alignment the ``reference``
    # correlations (c, c). From version 3 a model whose trials keep their level has its
    # usual size, ``level`` (1,). A speech decoder adds the sections named ``word_*``.
    "header": dict(
        params=1,  # the estimator's parameters
        layout=1,
        coding=1,
        config=1,
        n_times=1,  # samples in an epoch; null for continuous data
        names=2,  # of the classes or targets, for captions
        tmin=2,  # of the epochs, in seconds
        event_id=2,  # of the epochs, if their events were the labels
        n_ahead=2,  # the look-ahead in samples
        history=1,  # skorch's
    ),
    "layout": dict(
        info=1,  # of the channels that are used
        all_names=1,  # of all channels in the training data
        named=1,  # false if those were made up for a bare array
        columns=2,  # what a DataFrame called them
        preprocessing=2,
        compensated=2,  # ``info`` with the reference sensors of compensated MEG
    ),
    "preprocessing": dict(
        projectors=2,  # whether each was applied, by its description
        reference=2,  # of the electrodes, in words
        grade=2,  # of gradient compensation
    ),
    # A target is ``center + scale * curve(output)``; a classifier has ``classes``.
    "coding": dict(classes=1, center=1, scale=1, curves=3),
    "curves": dict(knots=3, slopes=3, level=3),
    # The arguments of ``CompactCNN``.
    "config": dict.fromkeys(
        "n_channels n_outputs n_branches n_taps n_smooth stride n_lags hidden_size "
        "temporal envelope head dropout pool".split(),
        1,
    )
    | dict.fromkeys("notches potentials low_pass n_trends n_idle blocks".split(), 2),
    # Statistics of the channels' first differences, each (c,) unless noted.
    "conditioner": dict(
        gain=1,  # brings the mean absolute difference to 1; 0 for a flat channel
        limit=1,  # the largest scaled difference that is no glitch
        floor=2,  # below this a channel is flat
        correlation=2,  # (c, c)
        residual=2,  # the large size of what the other channels leave unexplained
        n_baseline=2,  # the baseline's memory in samples, or 0
    ),
    "summary": dict(
        patterns=1,  # (b, c), in the sensors' units
        spectra=1,  # (b, f), in 1/Hz
        freqs=1,  # (f,), in Hz
        bands=2,  # (b, 2), in Hz
        importances=1,  # (b,), which sum to 1
        lines=2,  # of mains, in Hz
        is_source=3,  # (b,); the other branches are the spread remainder
        pvalues=2,  # (b,)
        effects=2,  # (b, o), the direction in which a branch follows an output
        robust=2,  # (b,), whether artefacts weigh less in its spatial pattern
        testable=2,  # whether each contrast changed often enough for a p-value
        fingerprint=2,  # (c,), by which the training data are recognised
        times=2,  # (t,), in seconds
        courses=2,  # (b, o, t), each branch's slope on each output
        seen=2,  # (b, 2), the first and last time at which that was measured
        reliability=2,  # (b,), of a potential's map; NaN for a rhythm
        levels=2,  # (b,), the mean features, which alignment restores in each group
    ),
    # JSON text that lists the calls of ``fit`` and ``partial_fit``, oldest first.
    # A file lacks it if they are unknown.
    "procedures": dict(
        continues=3,  # from an older network
        searched=3,  # the kinds of branch
        bands=3,  # that the user gave, in Hz
        init=3,
        is_counted=3,  # whether the user gave the number of branches
        wavelets=3,
        polishes=3,  # whether the linear network descended on all folds
        n_rounds=3,  # of descent; the LSTM's, if one was added
        adds_lstm=3,
        has_callbacks=3,
        weighs_classes=3,
        chooses_curves=3,
    ),
    "word_header": dict(
        params=2,
        classes=2,
        window=2,  # in seconds; it is read on for the ``n_ahead`` samples of the header
        history=2,
        input=3,  # what stage two reads: "envelopes", as before, or "hidden_states"
    ),
    "word_whitener": dict(mean=2, matrix=2),
}

# The sections that are a ``state_dict`` of torch. A network has those of its layers.
WEIGHTS = {
    "weights": (
        "spatial.weight temporal.weight norm.running_mean norm.running_var "
        "norm.num_batches_tracked envelope.weight features.ceiling features.center "
        "features.scale waveforms.scale waveforms.knee head.weight head.bias "
        "head.linear.weight head.linear.bias head.lstm.*"
    ).split(),
    "word_weights": "conv.weight conv.bias readout.weight readout.bias".split(),
}

# From version 3 the group may have this attribute, and new files do: the hexadecimal
# SHA-256 of all entries, sorted by name within each section. Each gives the line
# "weights/head.bias <f4 (2,)\n", and then its little-endian bytes. Text counts as its
# UTF-8 in "|u1", and an integer as "<i8" of shape ().
CHECKSUM = "sha256"
# In any version these entries are finite, but for those bounds that may be +inf.
NUMBERS = (
    "weights/* conditioner/* reference level summary/patterns summary/levels "
    "word_weights/* word_whitener/*"
).split()
UNBOUNDED = "weights/features.ceiling", "conditioner/residual"


def to_entries(section: str, fields: Mapping[str, Any], **names: str) -> dict[str, Any]:
    """Return a section of a file; ``names`` give the field of an entry that differs."""
    return {entry: fields[names.get(entry, entry)] for entry in SCHEMA[section]}


def from_entries(
    section: str, entries: Mapping[str, Any], version: int, **names: str
) -> dict[str, Any]:
    """Undo ``to_entries``, as far as a file of this ``version`` holds the section."""
    held = (entry for entry, since in SCHEMA[section].items() if since <= version)
    return {names.get(entry, entry): entries[entry] for entry in held}
