"""From a fitted model to the entries of its file, and back from any format version."""

import json
from typing import Any
from warnings import warn

import numpy as np
import torch

from .._ambient import trainable
from ..data._channels import Layout
from ..data._conditioner import Conditioner
from ..data._preprocessing import Preprocessing
from ..io import VERSION, from_entries, pack, to_entries, unpack
from ..nn import CompactCNN
from ..training._net import finished_net
from ._curve import Curve
from ._model import Coding, Model
from ._summary import Summary, filter_bands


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
                "are not affected.",
                RuntimeWarning,
                stacklevel=4,
            )
    return packed


def model_content(model: Model, params: dict[str, Any]) -> dict[str, Any]:
    """Return a file's entries for a model and its estimator's parameters."""
    layout = to_entries("layout", vars(model.layout))
    if done := model.layout.preprocessing:
        layout["preprocessing"] = to_entries("preprocessing", vars(done))
    coding = to_entries("coding", vars(model.coding))
    coding["curves"] = [c and to_entries("curves", vars(c)) for c in coding["curves"]]
    try:
        coding = pack(coding)
    except TypeError as error:
        raise TypeError(f"Labels of {error}. Fit with strings or numbers.") from error
    header = vars(model) | dict(
        params=pack_params(params),
        layout=pack(layout),
        coding=coding,
        config=to_entries("config", model.module.config),
        history=model.net.history.to_list(),
    )
    content = dict(
        format_version=VERSION,
        header=json.dumps(to_entries("header", header), default=_loggable),
        weights={k: v.numpy() for k, v in model.module.state_dict().items()},
        conditioner=to_entries("conditioner", vars(model.conditioner)),
        summary=to_entries("summary", vars(model.summary)),
    )
    if model.reference is not None:
        content["reference"] = model.reference
    return content


def _loggable(value: Any) -> Any:
    """Keep whatever a callback wrote into the history, if only as text."""
    return value.tolist() if hasattr(value, "tolist") else repr(value)


@trainable()
def build_model(content: dict[str, Any]) -> tuple[Model, dict[str, Any]]:
    """Undo ``model_content``, of this or an older version."""
    version = content["format_version"]
    header = from_entries("header", json.loads(content["header"]), version)
    config = from_entries("config", header["config"], version)
    module = CompactCNN(**config, random_state=0).float()
    module.load_state_dict({k: torch.tensor(v) for k, v in content["weights"].items()})
    channels = from_entries("layout", unpack(header["layout"]), version)
    if done := channels.get("preprocessing"):
        done = from_entries("preprocessing", done, version)
        channels["preprocessing"] = Preprocessing(**done)
    layout = Layout(**channels)
    scaling = from_entries("conditioner", content["conditioner"], version)
    summary = from_entries("summary", content["summary"], version)
    coding = from_entries("coding", unpack(header["coding"]), version)
    coding["curves"] = [
        curve and Curve(**from_entries("curves", curve, version))
        for curve in coding.get("curves", [])
    ]
    params = {name: unpack(value) for name, value in header["params"].items()}
    if version < 2:
        conditioner = Conditioner.assume(**scaling, info=layout.info)
        summary |= _unmeasured(module, summary["patterns"], layout.info["sfreq"])
    else:
        conditioner = Conditioner(**scaling)
    if version < 3:
        summary["is_source"] = np.ones(config["n_branches"], bool)  # any may be one
        if coding["classes"] is None:
            params["output_curve"] = False  # as it was fitted
    model = Model(
        layout=layout,
        conditioner=conditioner,
        net=finished_net(module, header["history"]),
        coding=Coding(**coding),
        summary=Summary(**summary),
        n_times=header["n_times"],
        names=header.get("names", []),
        tmin=header.get("tmin"),
        event_id=header.get("event_id"),
        n_ahead=header.get("n_ahead", 0),
        reference=content.get("reference"),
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
        levels=np.zeros(n),
    )
