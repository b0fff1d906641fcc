"""Work that is shared among the threads that BLAS gives up."""

from concurrent.futures import ThreadPoolExecutor
from threading import Barrier, get_ident, local

import numpy as np
import pytest
from threadpoolctl import LibController, ThreadpoolController, threadpool_limits

from mne_compactcnn import CompactCNNClassifier, _threads
from mne_compactcnn._threads import serial_blas, thread_map
from mne_compactcnn.datasets._motor_imagery import simulate_motor_imagery


@pytest.fixture
def adjustable_blas():
    if not ThreadpoolController().select(user_api="blas").info():
        pytest.skip("threadpoolctl cannot limit this BLAS, such as macOS's Accelerate")


@pytest.mark.usefixtures("adjustable_blas")
def test_items_run_side_by_side_and_keep_their_order():
    both = Barrier(2, timeout=30)

    def meet(item):
        both.wait()
        return item

    with threadpool_limits(2, "blas"), serial_blas():
        assert thread_map(meet, range(6)) == list(range(6))


def test_a_limit_of_one_thread_is_kept():
    with threadpool_limits(1, "blas"), serial_blas():
        assert set(thread_map(lambda _: get_ident(), range(6))) == {get_ident()}


def test_errors_and_their_settings_cross_threads():
    with (
        threadpool_limits(2, "blas"),
        serial_blas(),
        np.errstate(divide="raise"),
        pytest.raises(FloatingPointError),
    ):
        thread_map(np.log, [1.0, 0.0])


def test_a_fit_does_not_depend_on_them():
    epochs, _ = simulate_motor_imagery(24, duration=1, random_state=0)
    fits = []
    for limit in 1, 2:
        with threadpool_limits(limit, "blas"):
            fits.append(CompactCNNClassifier(random_state=0).fit(epochs))
    np.testing.assert_array_equal(*(fit.patterns_ for fit in fits))
    np.testing.assert_array_equal(*(fit.branch_pvalues_ for fit in fits))


class LocalLibrary(LibController):
    """A library whose limit belongs to a thread, as that of MKL does."""

    user_api = internal_api = "blas"

    def __init__(self):
        self.filepath = self.prefix = "local"
        self.own = local()

    def get_num_threads(self):
        return getattr(self.own, "limit", 3)

    def set_num_threads(self, num_threads):
        self.own.limit = num_threads

    def get_version(self):
        return None


@pytest.fixture(params=["process", "thread"])
def limits(request, monkeypatch):
    """Give BLAS three threads, and return a function that tells its limits."""
    controller = ThreadpoolController().select(user_api="blas")
    if request.param == "thread":
        controller.lib_controllers = [LocalLibrary()]
        monkeypatch.setattr(_threads, "_controller", lambda: controller)
    else:
        request.getfixturevalue("adjustable_blas")
    with controller.limit():  # this frees the limits from any thread that holds them
        pass
    elsewhere = ThreadPoolExecutor(1)
    old = elsewhere.submit(controller.limit, limits=3).result()
    elsewhere.shutdown()
    yield lambda: {pool["num_threads"] for pool in controller.info()}
    with old:
        pass


def overlap(limits, first, second):
    """Enter and leave in two threads, the first first; return what they saw."""
    seen, contexts = [], {first: serial_blas(), second: serial_blas()}
    for thread in first, second:
        thread.submit(contexts[thread].__enter__).result()
        seen.append(thread.submit(limits).result())
    for thread in first, second:
        seen.append(thread.submit(limits).result())
        thread.submit(contexts[thread].__exit__, None, None, None).result()
    return seen, [thread.submit(limits).result() for thread in (first, second)]


def test_overlapping_fits_are_each_limited_and_restore_the_limit(limits):
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        during, after = overlap(limits, first, second)
    assert during == [{1}] * 4
    assert after == [{3}] * 2 and limits() == {3}


@pytest.mark.usefixtures("adjustable_blas")
@pytest.mark.parametrize("holder", [0, 1])
def test_overlapping_fits_restore_a_limit_that_one_of_the_threads_set(holder):
    def limits():
        return {pool["num_threads"] for pool in blas.info()}

    blas = ThreadpoolController().select(user_api="blas")
    with blas.limit():
        before = limits()
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        thread = (first, second)[holder]
        limit = thread.submit(lambda: blas.limit(limits=3).__enter__()).result()
        after = overlap(limits, first, second)[1]
        thread.submit(limit.__exit__, None, None, None).result()
    assert after[holder] == {3} and limits() == before


def test_workers_are_limited(limits):
    with serial_blas():
        found = thread_map(lambda _: (limits(), get_ident()), range(6))
    assert all(seen == {1} and worker != get_ident() for seen, worker in found)
    assert limits() == {3}


@pytest.mark.usefixtures("adjustable_blas")
def test_workers_limit_openmp():
    openmp = ThreadpoolController().select(user_api="openmp")
    with threadpool_limits(2, "blas"), serial_blas():
        found = thread_map(lambda _: openmp.info(), range(4))
    assert all(pool["num_threads"] == 1 for pools in found for pool in pools)
