"""Arrays that are too large to hold: temporary files, and memory maps."""

import mmap
from collections.abc import Iterable, Iterator
from contextlib import suppress
from tempfile import TemporaryFile, gettempdir

import numpy as np

# Values of a mapped array that are worked on at once.
BLOCK_VALUES = 4_000_000


def spool(parts: Iterable[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    """Write the parts of a float32 array, in order, to a file without a name; map it.

    The file goes with the last view of the array.
    """
    with TemporaryFile(buffering=0) as file:
        for part in parts:
            data = np.ascontiguousarray(part, np.float32).data.cast("B")
            try:
                while data:  # writing through the map would crash on a full disk
                    data = data[file.write(data) :]
            except OSError as error:
                raise OSError(
                    f"The temporary folder {gettempdir()} cannot take the data of this "
                    f"fit ({error}). Set TMPDIR to one with room for twice their size."
                ) from error
        return np.asarray(np.memmap(file, np.float32, "r+", shape=shape))


def mapping(array: np.ndarray) -> np.memmap | None:
    """Return the whole memory map of which an array is a view, if any."""
    while isinstance(array.base, np.ndarray):
        array = array.base
    is_mapped = isinstance(array.base, mmap.mmap)
    return array if is_mapped and isinstance(array, np.memmap) else None


def release(array: np.ndarray) -> None:
    """Give back the pages of a map that have been read, where the system allows it."""
    whole = mapping(array)
    # A copy-on-write map would lose its changes.
    if whole is not None and whole.mode != "c" and hasattr(mmap, "MADV_DONTNEED"):
        assert isinstance(whole.base, mmap.mmap)
        with suppress(OSError):  # such as locked pages
            whole.base.madvise(mmap.MADV_DONTNEED)


def blocks(array: np.ndarray) -> Iterator[slice]:
    """Cut the first axis: not at all in memory, and else into parts that are let go."""
    size = len(array) if mapping(array) is None else BLOCK_VALUES // array[0].size + 1
    for start in range(0, len(array), size):
        yield slice(start, start + size)
        release(array)


def take(array: np.ndarray, step: int, columns: slice | np.ndarray) -> np.ndarray:
    """Return ``array[::step, columns]``, with few of a map's pages held at a time."""
    if mapping(array) is None:
        return array[::step, columns]
    parts = (array[b][-b.start % step :: step, columns] for b in blocks(array))
    return np.concatenate([part.copy() for part in parts])
