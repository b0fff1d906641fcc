"""Noticing that the content of a model's file has been damaged."""

import hashlib
from collections.abc import Iterator, Mapping
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from ._schema import NUMBERS, UNBOUNDED


def _entries(section: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield every entry after its path, such as ``weights/head.bias``, sorted."""
    for name, value in sorted(section.items()):
        if isinstance(value, Mapping):
            yield from _entries(value, f"{prefix}{name}/")
        else:
            yield prefix + name, value


def checksum(content: Mapping[str, Any]) -> bytes:
    """Return the ``CHECKSUM`` that the schema describes."""
    digest = hashlib.sha256()
    for path, value in _entries(content):
        if isinstance(value, str):
            value = np.frombuffer(value.encode(), np.uint8)
        array = np.asarray(value)
        array = array.astype(array.dtype.newbyteorder("<"))
        digest.update(f"{path} {array.dtype.str} {array.shape}\n".encode())
        digest.update(array.tobytes())
    return digest.hexdigest().encode()


def check_content(content: Mapping[str, Any], expected: bytes | None) -> None:
    """Refuse content that differs from any checksum, or that would predict NaN."""
    if expected is not None and checksum(content) != expected:
        raise ValueError("its content does not match its checksum")
    for path, value in _entries(content):
        if any(fnmatchcase(path, pattern) for pattern in NUMBERS):
            allowed = np.isfinite(value) | (np.isposinf(value) & (path in UNBOUNDED))
            if not allowed.all():
                raise ValueError(f"{path} is not finite")
