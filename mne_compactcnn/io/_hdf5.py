"""Writing a model's file in one step, and reading it without running any code."""

import os
import sys
from collections.abc import Callable
from contextlib import suppress
from io import BytesIO
from pathlib import Path
from stat import S_IMODE
from typing import Any, TypeVar
from uuid import uuid4

import h5io
import h5py
import numpy as np

from ._integrity import check_content, checksum
from ._schema import CHECKSUM, VERSION

_TITLE = "mne_compactcnn"
# h5io can also import classes and unpickle tables, which a file must not ask for.
_PLAIN = {"dict", "ndarray", "unicode", "int"}
_UNREADABLE = OSError, KeyError, ValueError, TypeError, RuntimeError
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
    if path.exists() and not path.is_file():
        raise FileExistsError(f"{path} is not a file. Name one, such as 'model.h5'.")
    # HDF5 can crash the process when a write fails, so it never meets the disk.
    image = BytesIO()
    with h5py.File(image, "w") as file:
        h5io.write_hdf5(file, content, title=_TITLE)
        file[_TITLE].attrs[CHECKSUM] = np.bytes_(checksum(content))
    try:
        with h5py.File(image, "r") as file:
            build(_content(file))
    except _UNREADABLE as error:
        raise ValueError(
            f"The model would not read back ({error}), so nothing was written. Check "
            "its labels and Info for unusual objects, and fit again."
        ) from error
    try:
        _replace(path, image.getvalue())
    except OSError as error:
        raise OSError(
            error.errno,
            f"The model could not be saved to {path} ({error.strerror}). Any file that "
            "was there is unchanged. Check the folder's free space and rights, or save "
            "elsewhere.",
        ) from error


def _replace(path: Path, data: bytes) -> None:
    """Write a draft, and move it to ``path`` with the rights of any file there.

    It is a sibling, since on Windows a file keeps the rights of its first folder.
    """
    old = path.stat() if path.exists() else None
    draft = path.with_name(f".saving-{uuid4().hex}")
    try:
        draft.touch(0o600 if old else 0o666, exist_ok=False)  # the old may be private
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if old:
            _copy_rights(old, draft)
        os.replace(draft, path)
    finally:
        with suppress(OSError):
            draft.unlink()


def _copy_rights(old: os.stat_result, path: Path) -> None:
    """Give a file these owners and this mode, as far as the user and the disk allow."""
    if sys.platform != "win32":
        for owners in (-1, old.st_gid), (old.st_uid, -1):
            with suppress(OSError):
                os.chown(path, *owners)
    with suppress(OSError):
        path.chmod(S_IMODE(old.st_mode))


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


def _content(file: h5py.File) -> dict[str, Any]:
    _check_plain(file[_TITLE])
    content = h5io.read_hdf5(file, title=_TITLE)
    check_content(content, file[_TITLE].attrs.get(CHECKSUM))
    return content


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
                return build(_content(file))
    except PermissionError:
        raise
    except _UNREADABLE as error:
        raise ValueError(
            f"{path} is not a readable mne-compactcnn model: it is truncated, damaged "
            f"or another kind of file ({error}). Check the path, or copy it again."
        ) from error
    raise ValueError(
        f"{path} has format version {version}, newer than version {VERSION} that this "
        "release reads. Upgrade mne-compactcnn."
    )
