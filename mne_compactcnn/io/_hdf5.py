"""Writing a model's file in one step, and reading it without running any code."""

import os
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

import h5io
import h5py
import numpy as np

from ._schema import VERSION

_TITLE = "mne_compactcnn"
# h5io can also import classes and unpickle tables, which a file must not ask for.
_PLAIN = {"dict", "ndarray", "unicode", "int"}
T = TypeVar("T")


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
