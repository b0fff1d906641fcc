"""A temporary limit on BLAS threads, and a better use for them meanwhile.

The limit of MKL, and of whatever runs on OpenMP, belongs to the thread that sets it.
That of other BLAS libraries belongs to the process, and threadpoolctl then heeds only
the thread that set it first, until that thread ends or leaves its ``with`` block.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import copy_context
from functools import cache
from threading import Lock, Thread, local
from typing import Generic, TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")
# More threads than this would only wait for the interpreter's lock.
MAX_THREADS = 4

# Within ``serial_blas``, a thread's ``n_allowed`` is the limit that it had before.
_own = local()
_changing = Lock()


class Shared(Generic[Result]):
    """A context that the first of any threads enters, and the last one leaves."""

    def __init__(self, make: Callable[[], AbstractContextManager[Result]]) -> None:
        self.make, self.n_users = make, 0
        self._lock, self._stack = Lock(), ExitStack()

    @contextmanager
    def use(self) -> Iterator[Result]:
        """Be within the context."""
        with self._lock:
            if not self.n_users:
                self._value = self._stack.enter_context(self.make())
            self.n_users += 1
        try:
            yield self._value
        finally:
            with self._lock:
                self.n_users -= 1
                if not self.n_users:
                    self._stack.close()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()  # scanning the loaded libraries is slow


def _limits(*apis: str) -> dict[str, int]:
    """Return the limit of each library, by its path, as this thread sees it."""
    pools = _controller().select(user_api=list(apis)).info()
    return {pool["filepath"]: pool["num_threads"] or 1 for pool in pools}


def _lowered(before: dict[str, int], *apis: str) -> dict[str, int]:
    """Return those of the limits ``before`` that are lower now."""
    return {
        path: before[path] for path, n in _limits(*apis).items() if n < before[path]
    }


def _set_from_outside(limits: dict[str, int]) -> None:
    """Set limits in a thread that ends at once, so that only the process's change."""

    def change() -> None:
        for path, n in limits.items():
            _controller().select(filepath=path).limit(limits=n)

    if limits:
        thread = Thread(target=change)
        thread.start()
        thread.join()


@contextmanager
def _limit_process() -> Iterator[dict[str, int]]:
    """Lower the process's limits so that any thread can restore them; yield the old."""
    before = _limits("blas")
    _set_from_outside({path: 1 for path, n in before.items() if n > 1})
    lowered = _lowered(before, "blas")
    try:
        yield lowered
    finally:
        _set_from_outside(lowered)


@contextmanager
def _limit_thread(*apis: str) -> Iterator[None]:
    """Lower the limits that are left, and restore those that this thread could set."""
    with ExitStack() as stack:
        with _changing:
            before = _limits(*apis)
            paths = [path for path, n in before.items() if n > 1]
            limit = _controller().select(filepath=paths).limit(limits=1)
            if _lowered(before, *apis):
                stack.enter_context(limit)
        yield


_process = Shared(_limit_process)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Run BLAS on one thread, and then restore the caller's setting.

    A fit solves thousands of small problems. Threads do not speed those up, and on a
    busy machine they slow them tenfold.
    """
    if hasattr(_own, "n_allowed"):
        yield
        return
    with _process.use() as lowered:
        n_allowed = min((_limits("blas") | lowered).values(), default=1)
        with _limit_thread("blas"):
            try:
                _own.n_allowed = n_allowed
                yield
            finally:
                del _own.n_allowed


def thread_map(
    function: Callable[[Item], Result], items: Iterable[Item]
) -> list[Result]:
    """Apply ``function`` to each item, on the threads that ``serial_blas`` has freed.

    The caller's limit on BLAS so holds for these too, as in joblib's workers.
    """
    share = getattr(_own, "n_allowed", 1) // max(_process.n_users, 1)
    if share < 2:
        return [function(item) for item in items]
    context = copy_context()  # it holds NumPy's error state

    @_limit_thread("blas", "openmp")  # a new thread starts with the default limits
    def work(item: Item) -> Result:
        return context.copy().run(function, item)

    with ThreadPoolExecutor(min(share, MAX_THREADS)) as pool:
        return list(pool.map(work, items))
