"""The parts of the docstrings that both estimators share."""

from collections.abc import Callable
from typing import Any, TypeVar

_PARTS = {
    "parameters": """\
n_branches : int | "auto"
    Number of branches, at most 256. "auto" keeps one for each source, and those of
    the spread remainder that carry weight, up to 48 in all. A number is filled with
    the sources first. From scratch, "auto" is one for each output, from 8 to 48.
activity : {"rhythms", "potentials", "both"}
    What the branches read: the envelopes of rhythms, or potentials, which are
    low-passed and keep their sign. "both" keeps the kinds that help. Eye movements
    are the usual confound of a potential. See :ref:`potentials`.
bands : list of (float, float) | None
    Bands in Hz for the rhythms, with a warning if the data hold nothing in one that
    is used. None searches from 1 to 400 Hz.
history : float | "auto"
    Seconds before the target that the readout sees, at most 2,048 values. "auto" is
    the whole epoch. On continuous data it is up to 1 s, or for classes as long as a
    label usually holds, from 1 to 3 s. With less than an epoch, the outputs are
    averaged over it, which only rhythms allow. From scratch, "auto" does that too, if
    the readout is linear and has only rhythms.
lookahead : float
    Seconds of continuous signal after a target that its prediction may use. 0 is
    causal. ``predict`` stays aligned with the target, and a stream is late by this
    much. See :ref:`lookahead`, and for trials :ref:`sample-targets`.
filter_length : float | "auto"
    Length of the band-passes in seconds, 5 to 4,096 taps. "auto" is 0.2 s for
    epochs and classes and 0.25 s for continuous targets (0.125 s for a sinc or from
    scratch); more if the bands are narrow, and less in short data.
envelope_rate : float | "auto"
    Rate of the envelopes in Hz. "auto" is 10 Hz for epochs and classes, and 50 to
    250 Hz for a continuous target, by how fast it changes. With potentials it is
    about 50 Hz, or as much as a flicker needs, and their low-pass halves the
    amplitude at half that rate.
temporal : {"fir", "sinc", "wavelet"}
    Free FIR filters; band-passes with two learned cut-offs; or FIR filters that
    start as a wavelet packet applied to every spatial component (extra
    ``wavelet``). There a number for ``n_branches`` keeps the best pairs.
envelope : {"auto", "abs", "log", "log_power"}
    The smoothed magnitude, its logarithm, or ``log(1 + sqrt(sum of squares))`` over
    ``pool_window``. "auto" is "log" for classes, and else the better of the first two
    in inner validation; from scratch it is "abs".
pool_window : float | "auto"
    Seconds over which an envelope is summed or smoothed. "auto" is 0.1 s for
    "log_power", and else two or three steps of ``envelope_rate``. If that rate is
    "auto", it keeps to between 1 and 25 values a window.
head : {"linear", "lstm", "bilstm"}
    The readout. The recurrent ones are added to the linear one, run within its window,
    and are used only if they clearly help on an inner fold, or always from scratch.
hidden_size : int
    Hidden units of a recurrent head, both directions together.
dropout : float | "auto"
    Dropout before the readout. "auto" is 0.1 for the wavelet network, else 0.
init : {"auto", "random", "ica", "constant", "scratch"}
    The start of the spatial filters: those that the search finds; random weights;
    FastICA components that a LASSO on band power keeps; or equal weights. With these
    the bands come from the search. "scratch" starts every layer at random, and trains
    as Petrosyan et al. (2021) do; it needs more data and time. See :ref:`scratch`.
max_epochs : int | "auto"
    Rounds of gradient descent, of up to 20 batches each; 0 keeps the start. "auto"
    polishes the default start on all data for 3 rounds, gives "scratch" 225, and any
    other up to 24. Except in polishing, one inner fold is held out, and its best
    round is kept. With a recurrent head, this, ``learning_rate`` and ``callbacks``
    are the LSTM's, except from scratch.
learning_rate : float | "auto"
    Adam's peak rate. "auto" is 0.01; less where there are few trials, 0.03 from a
    random or constant start, and 0.015 from scratch.
group_by : str | None
    The column of ``epochs.metadata`` that names each trial's subject or day. Inner
    folds and p-values then go by whole groups, and what sets the groups apart is not
    learned as an effect. See :doc:`/studies`.
align : bool
    Whether to move each group's covariance towards the training groups' mean, without
    labels, in ``fit`` and in ``predict``. A prediction then depends on all of its
    group's data; see :ref:`alignment` for when that is fair. Data without groups are
    one group.
picks : str | list | slice | None
    The input channels, as in MNE. None takes the good EEG, MEG, ECoG, sEEG and DBS
    channels. A channel named as the target is never an input. At most 2,048 are used.
info : mne.Info | None
    Describes the channels of an array ``X``.
sfreq : float | None
    The sampling rate of an array ``X`` in Hz, if there is no ``info``.
callbacks : list | None
    skorch callbacks for the training.
device : str
    The torch device to train on, whatever torch's default device is. The fitted model
    lives on the CPU.
random_state : int | numpy.random.RandomState | None
    The seed. The global generators are never drawn from.
verbose : bool | str | int | None
    The MNE log level; INFO shows a progress bar, and how many branches are
    supported. None keeps MNE's own.""",
    "attributes": """\
spatial_patterns_ : mne_compactcnn.patterns.SpatialPatterns
    An :class:`mne.EvokedArray` of ``patterns_``, one "time" a branch.
spectral_patterns_ : mne_compactcnn.patterns.SpectralPatterns
    An :class:`mne.time_frequency.Spectrum` of shape ``(n_branches, n_freqs)``: each
    source's estimated PSD, with unit area and without mains.
patterns_ : ndarray, shape (n_branches, n_channels)
    Each source's field in the sensors' unit; its largest entry is positive. A
    potential's is that of its effect, at the peak of its time course. With ``align``
    it is the mean of the groups' own fields.
filters_ : ndarray, shape (n_branches, n_channels)
    The spatial weights, for data in the sensors' unit (with ``align``, for the
    average group's). Do not interpret these.
temporal_filters_ : ndarray, shape (n_branches, n_taps)
    The impulse responses of the band-passes, and of the potentials' low-pass.
bands_ : ndarray, shape (n_branches, 2)
    The bands in Hz: a sinc's cut-offs, or the range that holds the central 90% of
    the power that an FIR passes, and all that has half its peak amplitude. A
    potential's is measured on its spectral pattern.
branch_kinds_ : ndarray of str, shape (n_branches,)
    ``"rhythm"`` or ``"potential"``.
branch_roles_ : ndarray of str, shape (n_branches,)
    ``"source"`` for a branch with one map and one band, which may be a finding.
    ``"spread"`` for a rhythm of the remainder, which helps to decode but whose map
    means nothing by itself. Its p-value is 1. See :ref:`roles`.
time_courses_ : ndarray, shape (n_branches, n_outputs, n_times)
    How each branch differs, at each of ``times_``, between a class and the others,
    or changes with one standard deviation of a target. A potential's has a peak of
    ±1, and times its pattern gives the sensors' unit. A rhythm's is in standard
    deviations of its (log) envelope, and is level where its filters lack data.
    The filters' delay is taken out.
times_ : ndarray, shape (n_times,)
    Seconds on the epochs' time axis (from 0 for an array). For continuous data,
    seconds from the target: negative where the brain leads. It is empty for a model
    that was saved without time courses.
branch_importances_ : ndarray, shape (n_branches,)
    Each branch's share of the output's variation on the training data. It sums to
    1, and the branches are sorted by it. It is no test.
branch_pvalues_ : ndarray, shape (n_branches,)
    Each branch's p-value, corrected for the search: if ``X`` says nothing of ``y``,
    at most about 5% of fits have any under 0.05. Trials must be in the order of
    recording. It is 1 for the spread remainder and where the data are too few to
    tell, and NaN for a model that was saved without it. See :ref:`support`.
n_branches_ : int
    The number of branches.
n_warmup_ : int
    How many samples at the start of continuous data, and after each bad span or run
    boundary, lack a full history.
n_lookahead_ : int
    ``lookahead`` in samples: how many at the end of continuous data, and before each
    bad span or run boundary, lack some of their future.
info_ : mne.Info
    The channels used.
n_features_in_ : int
    The number of channels in the training data, used or not.
net_ : skorch.NeuralNet
    The trained net, with its ``history`` and its :class:`~mne_compactcnn.CompactCNN`
    as ``module_``.""",
    "groups": """\
groups : array-like, shape (n_rows,) | None
    The subject or day of each row, or of each item of a list. None takes the column
    ``group_by``, or makes a group of each Raw of a list, and with ``align`` of each
    Epochs.""",
    "new_groups": """\
groups : array-like, shape (n_rows,) | None
    As in ``fit``. They matter only with ``align=True``, and may be new ones.""",
    "anatomy": """\
trans : mne.transforms.Transform | path-like | "fsaverage" | None
    The transform from the frame of the channels' positions to an MRI, or to
    ``"mni_tal"``. Contacts in MNI coordinates and MNE's EEG montages need none.
subject : str | None
    The FreeSurfer subject whose MRI the positions, or ``trans``, refer to.
subjects_dir : path-like | None
    FreeSurfer's folder of subjects; None takes ``SUBJECTS_DIR``.
bem : mne.bem.ConductorModel | path-like | None
    The head model of the dipoles; None takes a sphere.""",
    "X": """\
X : Epochs | Raw | RawSamples | list of those | array-like
    Trials, one row each: Epochs or ``(n_epochs, n_channels, n_times)``. Or
    continuous data, one row a sample: Raw, RawSamples or ``(n_times, n_channels)``.""",
}

Documented = TypeVar("Documented", bound=Callable[..., Any])


def fill_doc(obj: Documented) -> Documented:
    """Replace each docstring line ``{name}`` with that part, at its indentation."""
    lines = []
    for line in (obj.__doc__ or "").split("\n"):
        text = line.strip()
        if text.startswith("{") and text[1:-1] in _PARTS:
            indent = line[: len(line) - len(text)]
            lines += [indent + row for row in _PARTS[text[1:-1]].split("\n")]
        else:
            lines.append(line)
    obj.__doc__ = "\n".join(lines)
    return obj
