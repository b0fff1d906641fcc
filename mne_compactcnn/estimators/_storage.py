"""From a fitted model to the entries of its file, and back from any format version."""

import json
from typing import Any

import numpy as np
import torch

from .._ambient import trainable
from .._warnings import warn
from ..io import VERSION, Layout, Provenance, from_entries, pack, to_entries, unpack
from ..nn import CompactCNN, branch_kinds, filter_bands
from ..preprocessing import Scaler
from ..readout import Curve
from ..sources import BranchSet
from ..training import finished_net
from ._coding import Coding
from ._model import Model
from ._procedure import Procedure

# The entries of a file whose field has another name.
_RENAMED = dict(preprocessing="provenance", levels="mean_features")


def pack_params(params: dict[str, Any]) -> dict[str, Any]:
    """Turn parameters into JSON, with None and a warning for those that are code."""
    packed = {}
    for name, value in params.items():
        value = str(value) if isinstance(value, torch.device) else value
        try:
            packed[name] = pack(value)
            unpack(json.loads(json.dumps(packed[name])))
        except (TypeError, ValueError) as error:
            packed[name] = None
            warn(
                f"The parameter {name} is saved as None, since {error}. Predictions "
                "are not affected."
            )
    return packed


def model_content(model: Model, params: dict[str, Any]) -> dict[str, Any]:
    """Return a file's entries for a model and its estimator's parameters."""
    layout = to_entries("layout", vars(model.layout), **_RENAMED)
    if done := model.layout.provenance:
        layout["preprocessing"] = to_entries("preprocessing", vars(done))
    coding = to_entries("coding", vars(model.coding))
    coding["curves"] = [c and to_entries("curves", vars(c)) for c in coding["curves"]]
    try:
        coding = pack(coding)
    except TypeError as error:
        raise TypeError(f"Labels of {error}. Fit with strings or numbers.") from error
    header = (
        vars(model.coding)
        | vars(model)
        | dict(
            params=pack_params(params),
            layout=pack(layout),
            coding=coding,
            config=to_entries("config", model.module.config),
            history=model.net.history.to_list(),
        )
    )
    content = dict(
        format_version=VERSION,
        header=json.dumps(to_entries("header", header), default=_loggable),
        weights={k: v.numpy() for k, v in model.module.state_dict().items()},
        conditioner=to_entries("conditioner", vars(model.scaler)),
        summary=to_entries("summary", vars(model.branches), **_RENAMED),
    )
    if model.is_aligned:
        content["reference"] = model.scaler.reference
    if model.scaler.level:
        content["level"] = np.array([model.scaler.level])
    if model.procedures:
        fits = [to_entries("procedures", vars(fit)) for fit in model.procedures]
        content["procedures"] = json.dumps(pack(fits))
    return content


def _loggable(value: Any) -> Any:
    """Keep whatever a callback wrote into the history, if only as text."""
    return value.tolist() if hasattr(value, "tolist") else repr(value)


@trainable()
def build_model(content: dict[str, Any]) -> tuple[Model, dict[str, Any]]:
    """Undo ``model_content``, of this or an older version.

    Version 1's recurrent head has no linear part, and stays so. Its MaxFilter
    cross-talk matrix is dropped.
    """
    version = content["format_version"]
    header = from_entries("header", json.loads(content["header"]), version)
    config = from_entries("config", header["config"], version)
    module = CompactCNN(**config, random_state=0).float()
    module.load_state_dict({k: torch.tensor(v) for k, v in content["weights"].items()})
    channels = from_entries("layout", unpack(header["layout"]), version, **_RENAMED)
    if done := channels.get("provenance"):
        done = from_entries("preprocessing", done, version)
        channels["provenance"] = Provenance(**done)
    layout = Layout(**channels)
    scaling = from_entries("conditioner", content["conditioner"], version)
    summary = from_entries("summary", content["summary"], version, **_RENAMED)
    coding = from_entries("coding", unpack(header["coding"]), version)
    coding["curves"] = [
        curve and Curve(**from_entries("curves", curve, version))
        for curve in coding.get("curves", [])
    ]
    params = {name: unpack(value) for name, value in header["params"].items()}
    fits = unpack(json.loads(content.get("procedures", "[]")))
    if version < 2:
        scaler = Scaler.assume(**scaling, info=layout.info)
        summary |= _unmeasured(module, summary["patterns"], layout.info["sfreq"])
    else:
        (level,) = content.get("level", [0.0])
        scaler = Scaler(**scaling, level=level, reference=content.get("reference"))
    if version < 3:
        summary["is_source"] = np.ones(config["n_branches"], bool)  # any may be one
        if coding["classes"] is None:
            params["output_curve"] = False  # as it was fitted
    model = Model(
        layout=layout,
        scaler=scaler,
        net=finished_net(module, header["history"]),
        coding=Coding(
            **coding, names=header.get("names", []), event_id=header.get("event_id")
        ),
        branches=BranchSet(**summary, kinds=branch_kinds(module)),
        n_times=header["n_times"],
        tmin=header.get("tmin"),
        n_ahead=header.get("n_ahead", 0),
        procedures=tuple(
            Procedure(**from_entries("procedures", fit, version)) for fit in fits
        ),
    )
    return model, params


def _unmeasured(
    module: CompactCNN, patterns: np.ndarray, sfreq: float
) -> dict[str, np.ndarray]:
    """Stand in for what version 1 does not say of its branches."""
    n, n_outputs = module.config["n_branches"], module.config["n_outputs"]
    return dict(
        bands=filter_bands(module, sfreq),
        lines=np.empty(0),
        pvalues=np.full(n, np.nan),
        effects=np.full((n, n_outputs), np.nan),
        robust=np.zeros(n, bool),
        testable=np.ones(1, bool),
        fingerprint=patterns[0],
        times=np.empty(0),
        courses=np.empty((n, n_outputs, 0)),
        seen=np.zeros((n, 2)),
        reliability=np.full(n, np.nan),
        mean_features=np.zeros(n),
    )
