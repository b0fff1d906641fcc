"""Values as JSON, tagged where JSON would not give them back as they were."""

from typing import Any

import mne
import numpy as np
from scipy import sparse


def pack(value: Any) -> Any:
    """Turn a value into JSON, or raise a TypeError."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list):
        return [pack(item) for item in value]
    if isinstance(value, mne.Info):
        return {"info": _pack_info(value)}
    if isinstance(value, range):
        return {"range": [value.start, value.stop, value.step]}
    if isinstance(value, tuple):
        return {"tuple": pack(list(value))}
    if isinstance(value, dict):
        return {"dict": pack([list(item) for item in value.items()])}
    if isinstance(value, slice):
        return {"slice": pack([value.start, value.stop, value.step])}
    if isinstance(value, np.ndarray):
        return {"array": _pack_array(value)}
    raise TypeError(f"{type(value).__name__} cannot be saved")


def unpack(value: Any) -> Any:
    """Undo ``pack``."""
    if isinstance(value, list):
        return [unpack(item) for item in value]
    if not isinstance(value, dict):
        return value
    ((tag, content),) = value.items()
    if tag == "info":
        return _unpack_info(content)
    items = unpack(content)
    if tag == "array":
        return _unpack_array(*items)
    if tag in ("slice", "range"):
        return {"slice": slice, "range": range}[tag](*items)
    return {"tuple": tuple, "dict": dict}[tag](items)


def _pack_array(array: np.ndarray) -> list[Any]:
    kind = array.dtype.kind
    if kind == "V":
        raise TypeError("a structured array cannot be saved")
    if kind in "mM":
        return [array.astype(np.int64).tolist(), array.dtype.str]
    if kind == "S":
        return [np.char.decode(array, "latin-1").tolist(), array.dtype.str]
    return [pack(array.tolist()), array.dtype.str]


def _unpack_array(items: Any, dtype: str) -> np.ndarray:
    # NumPy cannot read its own name for strings of variable length.
    if dtype.startswith(("StringDType", "|T")):
        return np.array(items, str)
    if dtype.startswith("|S"):
        return np.char.encode(np.array(items, str), "latin-1").astype(dtype)
    return np.array(items, dtype)


def _cross_talk(info: dict[str, Any]) -> list[dict[str, Any]]:
    """Return the records of MaxFilter's cross-talk matrices."""
    steps = info.get("proc_history") or []
    records = [step.get("max_info", {}).get("sss_ctc", {}) for step in steps]
    return [record for record in records if "decoupler" in record]


def _pack_info(info: mne.Info) -> dict[str, Any]:
    packed = info.to_json_dict()
    packed.pop("temp", None)  # MNE promises that it is never saved
    for record, written in zip(_cross_talk(info), _cross_talk(packed), strict=True):
        matrix = sparse.coo_array(record["decoupler"])
        parts = dict(
            data=matrix.data, row=matrix.row, col=matrix.col, shape=matrix.shape
        )
        written["decoupler"] = {k: np.asarray(v).tolist() for k, v in parts.items()}
    return packed


def _unpack_info(content: dict[str, Any]) -> mne.Info:
    info = mne.Info.from_json_dict(content)
    for record in _cross_talk(info):
        parts = record["decoupler"]
        if isinstance(parts, str):  # version 1 kept only its printed form
            record.clear()
        else:
            entries = parts["data"], (parts["row"], parts["col"])
            record["decoupler"] = sparse.csc_array(entries, tuple(parts["shape"]))
    return info
