"""The whole fit, stage by stage."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._settings import Settings
from ..preprocessing import fit_preprocessing
from ..sources import find_sources, start_branches
from ..training import add_recurrent_head, descend, linear_settings
from ._assembly import build_network, carry_over, set_baseline
from ._assessment import assess
from ._band_passes import descent_bases, warn_of_empty_bands
from ._coding import Coding
from ._inputs import load_recording, open_inputs, read_targets
from ._model import Model
from ._notches import lines_to_avoid
from ._patterns import add_patterns, sort_branches
from ._readout import output_curves, solve_readout


def fit_model(
    X: Any,
    y: Any,
    groups: Any,
    settings: Settings,
    rng: np.random.Generator,
    old: Model | None = None,
    coding: Coding | None = None,
) -> Model:
    """Fit afresh, or go on from an ``old`` model; a given ``coding`` of ``y`` stays."""
    # 1. Read: every input form becomes one standardised recording with its design.
    signal, layout = open_inputs(X, y, groups, settings, old)
    signal, targets, coding = read_targets(signal, layout, y, settings, coding)
    scaler, config = (old.scaler, old.module.config) if old else (None, None)
    source = fit_preprocessing(signal, layout.names, settings.align, scaler)
    recording = load_recording(source, targets, coding, settings, old)

    # 2. Search: SPoC or CSP for rhythms and Xdawn for potentials, on held-out folds.
    lines = lines_to_avoid(recording, settings, config)
    searches = find_sources(recording, settings, lines, config)

    # 3. Start: a network of the branches with a ridge readout, or the old network.
    if old is None:
        branches = start_branches(searches, rng)
        set_baseline(recording, source, branches, searches)
        module = build_network(branches, recording, searches, lines, settings, rng)
        module, branches, n_effective = solve_readout(
            module, branches, recording, searches, settings
        )
    else:
        module, n_effective = carry_over(old, recording, source.scaler, lines), None

    # 4. Descend: all layers together, and then any new LSTM beside the readout.
    adds_head = old is None and settings.head != "linear"
    bases = descent_bases(module, recording, searches)
    first = linear_settings(settings) if adds_head else settings
    net = descend(module, recording, bases, first, n_effective, rng)
    if adds_head:
        net = add_recurrent_head(module, recording, branches.filters, settings, rng)

    # 5. Interpret: each branch's importance, p-value, time course and patterns.
    branches = assess(net.module_, recording, searches)
    branches = add_patterns(net.module_, branches, recording, source, lines)
    net, branches = sort_branches(net, branches)
    if old is None:
        warn_of_empty_bands(branches, settings, module, recording.sfreq)

    # 6. Bend each output, where a curve predicts better than a line.
    curves = output_curves(net.module_, branches, recording, settings)
    return Model(
        layout=layout,
        scaler=source.scaler,
        net=net,
        coding=replace(coding, curves=curves),
        branches=branches,
        n_times=signal.n_times,
        tmin=signal.tmin,
        n_ahead=recording.n_ahead,
    )
