"""The methods paragraph of a fit.

Parameters can change after a fit, so none is read here. Each sentence rests on the
model itself or on the ``Procedure`` of a fit, and is left out where neither tells.
"""

from collections import Counter
from collections.abc import Iterator

import mne
import numpy as np

from ..inference import ALPHA
from ..nn import ResidualHead, n_low_pass
from ..viz import listed, type_name
from ._model import Model
from ._procedure import Procedure

# A paper is listed if the paragraph cites it by its key.
REFERENCES = {
    "Dähne et al., 2014": "NeuroImage 86, 111-122",
    "Hastie et al., 1994": "Journal of the American Statistical Association 89, "
    "1255-1270",
    "Haufe et al., 2014": "NeuroImage 87, 96-110",
    "He and Wu, 2020": "IEEE Transactions on Biomedical Engineering 67, 399-410",
    "Petrosyan et al., 2021": "Journal of Neural Engineering 18, 026019",
    "Ramsay, 1988": "Statistical Science 3, 425",
    "Rivet et al., 2009": "IEEE Transactions on Biomedical Engineering 56, 2035-2043",
    "Wang et al., 2020": "Journal of the Royal Statistical Society B 82, 1273-1300",
    "Wilson, 2019": "PNAS 116, 1195-1200",
    "Xie et al., 2018": "Journal of Neural Engineering, doi:10.1088/1741-2552/aa9dbe",
    "Zanini et al., 2018": "IEEE Transactions on Biomedical Engineering 65, 1107-1116",
}
_ENVELOPES = {
    "abs": "rectified and smoothed over {}",
    "log": "rectified, smoothed over {} and log-transformed",
    "log_power": "turned into the logarithm of one plus its root sum of squares over "
    "{} (Xie et al., 2018)",
}
_SEARCHES = {
    "rhythm": "source power comodulation (SPoC; Dähne et al., 2014)",
    "potential": "a variant of xDAWN (Rivet et al., 2009)",
}
_MEG = {"mag": "magnetometer", "grad": "gradiometer"}
_STARTS = {
    "auto": "those of the search",
    "random": "random weights",
    "constant": "equal weights",
    "ica": "FastICA components that were ranked by a LASSO on their band power",
}
# More classes or targets than this are only counted.
MAX_NAMED = 8


def describe(model: Model, info: mne.Info) -> str:
    """Return the paragraph, and after a blank line the papers that it cites."""
    procedures = model.procedures
    sentences = [*_data(model, info), *_branches(model), *_readout(model)]
    if procedures and not procedures[0].continues:
        first = procedures[0]
        sentences += (_scratch if first.init == "scratch" else _first_fit)(model, first)
        if (dropout := model.module.config["dropout"]) and first.n_rounds:
            sentences += [
                f"The readout's input had a dropout of {dropout:g} in training."
            ]
    if refits := [procedure for procedure in procedures if procedure.continues]:
        sentences += _refits(refits)
    elif not procedures:
        sentences += _read_fit(model)
    last = procedures[-1] if procedures else None
    text = " ".join([*sentences, *_curves(model, last), *_findings(model, last)])
    cited = [f"{key}. {place}." for key, place in REFERENCES.items() if key in text]
    return "\n".join([text, "", "References", *cited])


def _data(model: Model, info: mne.Info) -> Iterator[str]:
    n, names = model.module.config["n_outputs"], model.coding.names
    what = _count(n, "target") if model.coding.classes is None else f"{n} classes"
    if 0 < len(names) <= MAX_NAMED and names[0] not in ("the target", "target 0"):
        what += f" ({listed(names)})"
    types = Counter(
        _MEG.get(kind, f"{type_name(kind)} channel")
        for kind in info.get_channel_types()
    )
    channels = listed([_count(count, noun) for noun, count in types.items()])
    # The channels of a bare array or a table are only assumed to be EEG.
    if not model.layout.named or model.layout.columns:
        channels = _count(len(info.ch_names), "channel")
    data, sfreq = "continuous recordings", info["sfreq"]
    if model.n_times is not None and model.tmin is not None:
        tmax = model.tmin + (model.n_times - 1) / sfreq
        data = f"epochs ({round(model.tmin, 3):g} to {round(tmax, 3):g} s)"
    elif model.n_times is not None:
        data = f"{_seconds(model, model.n_times)} epochs"
    yield (
        f"We decoded {what} from {data} of {channels}, sampled at {sfreq:g} Hz, with a "
        "compact convolutional neural network (Petrosyan et al., 2021) as implemented "
        "in mne-compactcnn."
    )
    if model.is_aligned:
        yield (
            "Each group of training or test data was aligned by its own data and "
            "without labels: its channels were scaled, and their correlations were "
            "moved part of the way to the training groups' mean by a regularised "
            "re-centring (after Zanini et al., 2018; He and Wu, 2020)."
        )


def _branches(model: Model) -> Iterator[str]:
    config, sfreq = model.module.config, model.layout.info["sfreq"]
    kinds = Counter(model.branches.kinds.tolist())
    parts = [f"{_count(n, 'branch', 'es')} for {kind}s" for kind, n in kinds.items()]
    yield f"The network had {listed(parts)}."
    if kinds["rhythm"]:
        design = "windowed-sinc" if config["temporal"] == "sinc" else "FIR"
        envelope = _ENVELOPES[config["envelope"]]
        yield (
            "In a rhythm's branch the signal passed a spatial filter and a band-pass "
            f"({design}, {config['n_taps']} taps, {_seconds(model, config['n_taps'])}),"
            f" and was {envelope.format(_seconds(model, config['n_smooth']))}."
        )
        if notches := [f"{round(f * sfreq, 1):g}" for f in sorted(config["notches"])]:
            yield f"The band-passes had no gain at {listed(notches)} Hz, against mains."
    if not kinds["potential"]:
        return
    low_pass = ""
    if n_low_pass(config["low_pass"]) > 1:
        half = sfreq / config["low_pass"]
        low_pass = f" and a Hann low-pass (half amplitude at about {half:.3g} Hz)"
    yield (
        f"In a potential's branch the signal passed a spatial filter{low_pass}, and "
        "kept its sign."
    )
    if model.n_times is None and model.scaler.n_baseline:
        yield (
            "Drift was removed by subtracting a line that was fitted to the past, with "
            f"a memory of {_seconds(model, model.scaler.n_baseline)}."
        )
    lost = ("", "lost its offset and ", "lost its offset and slope and ")
    yield (
        f"Each window of a potential {lost[config['n_trends']]}was scaled down if it "
        "was loud."
    )


def _readout(model: Model) -> Iterator[str]:
    config, head = model.module.config, model.module.head
    stride, n_lags = config["stride"], config["n_lags"]
    kind = "bidirectional LSTM" if config["head"] == "bilstm" else "LSTM"
    lstm = f"{kind} with {_count(config['hidden_size'], 'hidden unit')}"
    readout = "linear" if config["head"] == "linear" else f"one {lstm}"
    if isinstance(head, ResidualHead):
        readout = f"the sum of a linear map and one {lstm}"
        if not head.weight.any():
            readout = f"linear, since the output of an added {lstm} was left at zero"
    yield f"The readout was {readout}."
    rate = model.layout.info["sfreq"] / stride
    window = f"{_count(n_lags, 'value')} at {rate:.3g} Hz"
    if config["n_idle"] and not model.branches.is_potential.all():
        window += f", of a rhythm the last {n_lags - config['n_idle']}"
    if model.n_times is not None:
        end = "" if model.n_pool == 1 else ", and was averaged over the epoch"
    elif model.n_ahead:
        end = f", which ended {_seconds(model, model.n_ahead)} after the target"
    else:
        end = ", which ended at the time of the target"
    yield (
        f"It read each branch over a window of {_seconds(model, n_lags * stride)} "
        f"({window}){end}."
    )


def _search(procedure: Procedure) -> Iterator[str]:
    if "rhythm" in procedure.searched:
        bands = [f"{low:g}–{high:g}" for low, high in procedure.bands]
        where = f"at {listed(bands)} Hz" if bands else "in a bank of frequency bands"
        yield (
            f"Rhythmic sources were sought {where} with {_SEARCHES['rhythm']} and "
            "among single channels, and were judged on inner folds of the training "
            "data that their filters had not seen."
        )
    if "potential" in procedure.searched:
        yield (
            f"Potentials were sought with {_SEARCHES['potential']}, whose components "
            "were judged on held-out inner folds of the training data."
        )


def _first_fit(model: Model, fit: Procedure) -> Iterator[str]:
    yield from _search(fit)
    kinds = set(model.branches.kinds.tolist())
    for kind in set(fit.searched) - kinds:
        yield f"No {kind} was kept."
    if "rhythm" in kinds and fit.init == "auto":
        yield (
            "For effects that no single source explains, the search also averaged its "
            "candidates by their posterior probability (Wang et al., 2020)."
        )
    start = _STARTS[fit.init]
    if fit.init == "ica" and "potential" in kinds:
        both = f"{_STARTS['auto']} for potentials, and for rhythms as {start}"
        start = both if "rhythm" in kinds else _STARTS["auto"]
    if fit.is_counted and fit.init in ("auto", "ica"):
        start += " (at random if it gave too few)"
    yield f"The spatial filters started as {start}."
    if fit.wavelets:
        yield (
            "The band-passes started as filters of a three-level bior6.8 wavelet "
            "packet (after Xie et al., 2018)."
        )
    steps = ["ridge regression"]
    if model.coding.n_classes > 2:
        steps.append("a discriminant analysis of its scores (Hastie et al., 1994)")
    if model.coding.n_classes:
        steps.append("Platt scaling")
    yield f"The linear readout was solved by {listed(steps)}."
    if fit.weighs_classes:
        yield "The classes were weighted."
    if not fit.n_rounds:
        yield "No gradient descent followed."
    elif fit.adds_lstm:  # the history is the LSTM's alone
        yield (
            f"The network was then trained by gradient descent {_on(fit.polishes)}. "
            f"The LSTM was added last, trained {_descent(fit, False)}, and used only "
            "if it clearly helped on that fold."
        )
    else:
        yield f"The network was then trained {_descent(fit, fit.polishes)}."


def _scratch(model: Model, fit: Procedure) -> Iterator[str]:
    yield "Every layer started from random weights."
    if not fit.n_rounds:
        yield "No gradient descent followed."
    else:
        halving = ", at a rate that was halved after one and two thirds of the rounds"
        is_plain = fit.n_rounds > 2 and not fit.has_callbacks
        yield (
            f"All layers were trained together {_descent(fit, False)}, with batch "
            f"normalisation after the temporal filters{halving * is_plain}."
        )
        if fit.weighs_classes:
            yield "The classes were weighted."
    methods = listed([_SEARCHES[kind] for kind in fit.searched])
    yield (
        f"To test the branches, sources were sought separately with {methods}, on "
        "held-out inner folds; this changed no weight."
    )


def _on(polishes: bool) -> str:
    return "on all inner folds" if polishes else "with one inner fold for validation"


def _descent(fit: Procedure, polishes: bool) -> str:
    text = f"with Adam for {_count(fit.n_rounds, 'round')} {_on(polishes)}"
    if fit.has_callbacks:  # which may choose the weights, or freeze them
        return f"{text} (under custom skorch callbacks)"
    loss = "loss on one of them" if polishes else "validation loss"
    return f"{text} (keeping the round, or the start, with the least {loss})"


def _refits(refits: list[Procedure]) -> Iterator[str]:
    last, again = refits[-1], len(refits) > 1
    yield (
        "The fitted network was recalibrated on further data"
        f"{f' {len(refits)} times' if again else ''}."
    )
    yield (
        f"In {'the last' if again else 'that'} recalibration it was "
        + (
            f"trained {_descent(last, False)}"
            if last.n_rounds
            else "not trained further"
        )
        + (", with weighted classes." if last.weighs_classes and last.n_rounds else ".")
    )
    methods = listed([_SEARCHES[kind] for kind in last.searched])
    yield (
        f"Sources were sought anew with {methods}, and the patterns and tests refer to "
        "those data alone."
    )


def _read_fit(model: Model) -> Iterator[str]:
    """Say what holds for a model from an older file, recalibrated or not."""
    if not np.isnan(model.branches.pvalues).any():  # version 1 had another search
        methods = [_SEARCHES[kind] for kind in np.unique(model.branches.kinds)]
        yield f"Sources were sought with {listed(methods)}."
    if n_rounds := len(model.net.history):
        yield f"The last training by gradient descent had {_count(n_rounds, 'round')}."


def _curves(model: Model, last: Procedure | None) -> Iterator[str]:
    curves, is_chosen = model.coding.curves, last is not None and last.chooses_curves
    if count := sum(curve is not None for curve in curves):
        which = "The output" if len(curves) == 1 else "Each output"
        if count < len(curves):
            which = f"Of the {len(curves)} outputs, {count}"
        yield (
            f"{which} passed through a fitted monotone spline (Ramsay, 1988)"
            f"{', which the inner folds favoured over a line' * is_chosen}."
        )
    elif is_chosen:
        yield "No output curve was used, since the inner folds favoured none."


def _findings(model: Model, last: Procedure | None) -> Iterator[str]:
    table = model.branches
    if not table.is_potential.all():
        yield (
            "The spatial and spectral patterns of the rhythms were computed from the "
            "weights and the band-passed training data (Petrosyan et al., 2021)."
        )
    if table.is_potential.any():
        yield (
            "The pattern of a potential was that of its effect, estimated by "
            "regression on the target (Haufe et al., 2014)."
        )
    if np.isnan(table.pvalues).any():
        return
    count = int(np.sum(table.pvalues < ALPHA))
    if not count and not table.testable.any():
        yield "The target changed too seldom for any branch to be tested."
        return
    if last is not None and np.any(table.is_source & ~table.is_potential):
        yield (
            "Rhythmic sources were tested on held-out envelopes, allowing for drift "
            "and autocorrelation, by an approximate p-value: a truncated form of the "
            "weighted harmonic mean p-value (Wilson, 2019)."
        )
    subject = f"{count} branches were" if count > 1 else "one branch was"
    yield (
        f"In the training data, {subject if count else 'no branch was'} significant at "
        f"p < {ALPHA}, corrected for the search."
    )
    if n_spread := int(np.sum(~table.is_source)):
        spread = _count(n_spread, "branch", "es")
        yield f"The search assigned no source to {spread}, used for decoding alone."


def _count(n: int, noun: str, ending: str = "s") -> str:
    return f"one {noun}" if n == 1 else f"{n} {noun}{ending}"


def _seconds(model: Model, n_samples: float) -> str:
    return f"{n_samples / model.layout.info['sfreq']:.3g} s"
