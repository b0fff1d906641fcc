"""Progress bars, which follow MNE's log level."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from tqdm.auto import tqdm

# Seconds for which a pass over the data goes without a bar, since most are brief.
PATIENCE = 1.0

_counter: ContextVar[tqdm | None] = ContextVar("counter", default=None)


def is_quiet() -> bool:
    """Whether MNE's log level is above INFO."""
    return not logging.getLogger("mne").isEnabledFor(logging.INFO)


def progress(items: Iterable[Any], name: str, total: int | None = None) -> tqdm:
    """Wrap a pass over the data in a bar that shows if it is long, and then goes."""
    return tqdm(items, name, total, leave=False, disable=is_quiet(), delay=PATIENCE)


@contextmanager
def counting(name: str, unit: str) -> Iterator[None]:
    """Show how often ``tick`` is called, in work whose length is not known before."""
    with tqdm(desc=name, unit=f" {unit}", leave=False, disable=is_quiet()) as bar:
        token = _counter.set(bar)
        try:
            yield
        finally:
            _counter.reset(token)


def tick() -> None:
    """Count one step of the work that is being counted, if any."""
    if (bar := _counter.get()) is not None:
        bar.update()
