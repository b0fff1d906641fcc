"""The file format: one JSON header and plain arrays, in HDF5.

Every release must open what earlier ones wrote. To change the layout, or what the
stored numbers mean, raise ``VERSION`` and convert older content in ``build_model``.
"""

import json
import os
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar
from warnings import warn

import h5io
import h5py
import numpy as np
import torch

from .._ambient import trainable
from ..data._channels import Layout
from ..data._conditioner import Conditioner
from ..nn import CompactCNN
from ..training._net import finished_net
from ._curve import Curve
from ._model import Coding, Model
from ._packing import pack, unpack
from ._summary import Summary, filter_bands

VERSION = 3
_TITLE = "mne_compactcnn"
# h5io can also import classes and unpickle tables, which a file must not ask for.
_PLAIN = {"dict", "ndarray", "unicode", "int"}
T = TypeVar("T")


def pack_params(params: dict[str, Any]) -> dict[str, Any]:
    """Turn parameters into JSON, with None and a warning for those that are code."""
    packed = {}
    for name, value in params.items():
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
    try:
        coding = pack(asdict(model.coding))
    except TypeError as error:
        raise TypeError(f"Labels of {error}. Fit with strings or numbers.") from error
    header = dict(
        params=pack_params(params),
        layout=pack(vars(model.layout)),
        coding=coding,
        config=model.module.config,
        n_times=model.n_times,
        names=model.names,
        tmin=model.tmin,
        event_id=model.event_id,
        n_ahead=model.n_ahead,
        history=model.net.history.to_list(),
    )
    content = dict(
        format_version=VERSION,
        header=json.dumps(header, default=_loggable),
        weights={k: v.numpy() for k, v in model.module.state_dict().items()},
        conditioner=asdict(model.conditioner),
        summary=asdict(model.summary),
    )
    if model.reference is not None:
        content["reference"] = model.reference
    return content


def write_file(
    fname: str | os.PathLike[str],
    content: dict[str, Any],
    build: Callable[[dict[str, Any]], Any],
    overwrite: bool,
) -> None:
    """Write atomically, and only what ``build`` can read back."""
    path = Path(fname).expanduser().resolve()
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Pass overwrite=True to replace it.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist. Create it.")
    with TemporaryDirectory(prefix=".saving-", dir=path.parent) as folder:
        draft = Path(folder, "model.h5")
        h5io.write_hdf5(str(draft), content, title=_TITLE)
        try:
            read_file(draft, build)
        except ValueError as error:
            raise ValueError(
                f"The model would not read back ({error.__cause__}), so nothing was "
                "written. Check its labels and Info for unusual objects."
            ) from error
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        os.replace(draft, path)


def _loggable(value: Any) -> Any:
    """Keep whatever a callback wrote into the history, if only as text."""
    return value.tolist() if hasattr(value, "tolist") else repr(value)


def _check_plain(node: Any, depth: int = 0) -> None:
    title = node.attrs["TITLE"]
    if isinstance(title, bytes):
        title = title.decode()
    if title not in _PLAIN or depth > 2:
        raise ValueError(f"{node.name} holds a {title}, which this format never does")
    if isinstance(node, h5py.Group):
        for key in node:
            if not isinstance(node.get(key, getlink=True), h5py.HardLink):
                raise ValueError(f"{node.name}/{key} is a link")
            _check_plain(node[key], depth + 1)


def read_file(fname: str | os.PathLike[str], build: Callable[[dict[str, Any]], T]) -> T:
    """Check a file, and return what ``build`` makes of its content."""
    path = Path(fname).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    try:
        with h5py.File(path, "r") as file:
            if _TITLE not in file:
                raise ValueError("it was not written by an estimator's save method")
            version = int(np.ravel(file[_TITLE]["key_format_version"])[0])
            if version <= VERSION:
                _check_plain(file[_TITLE])
                return build(h5io.read_hdf5(str(path), title=_TITLE))
    except PermissionError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise ValueError(
            f"{path} is not a readable mne-compactcnn model: it is truncated, damaged "
            f"or another kind of file ({error}). Check the path, or copy it again."
        ) from error
    raise ValueError(
        f"{path} has format version {version}, newer than version {VERSION} that this "
        "release reads. Upgrade mne-compactcnn."
    )


@trainable()
def build_model(content: dict[str, Any]) -> tuple[Model, dict[str, Any]]:
    """Undo ``model_content``, of this or an older version."""
    header = json.loads(content["header"])
    module = CompactCNN(**header["config"], random_state=0).float()
    module.load_state_dict({k: torch.tensor(v) for k, v in content["weights"].items()})
    layout = Layout(**unpack(header["layout"]))
    if content["format_version"] == 1:
        content["summary"]["bands"] = filter_bands(module, layout.info["sfreq"])
    unknown = np.full((module.config["n_branches"], module.config["n_outputs"]), np.nan)
    untested = dict(lines=np.empty(0), pvalues=unknown[:, 0].copy(), effects=unknown)
    untested |= dict(robust=np.zeros(len(unknown), bool), testable=np.ones(1, bool))
    untested |= dict(times=np.empty(0), courses=unknown[..., None][..., :0])
    untested |= dict(seen=np.zeros((len(unknown), 2)), reliability=unknown[:, 0].copy())
    untested["is_source"] = np.ones(len(unknown), bool)  # any could be a finding then
    untested["levels"] = np.zeros(len(unknown))
    untested["fingerprint"] = content["summary"]["patterns"][0]
    if "correlation" in content["conditioner"]:
        conditioner = Conditioner(**content["conditioner"])
    else:
        conditioner = Conditioner.assume(**content["conditioner"], info=layout.info)
    coding = unpack(header["coding"])
    coding["curves"] = [own and Curve(**own) for own in coding.get("curves", [])]
    params = {name: unpack(value) for name, value in header["params"].items()}
    if content["format_version"] < 3 and coding["classes"] is None:
        params["output_curve"] = False  # as it was fitted
    model = Model(
        layout,
        conditioner,
        finished_net(module, header["history"]),
        Coding(**coding),
        Summary(**untested | content["summary"]),
        header["n_times"],
        header.get("names", []),
        header.get("tmin"),
        header.get("event_id"),
        header.get("n_ahead", 0),
        content.get("reference"),
    )
    return model, params
