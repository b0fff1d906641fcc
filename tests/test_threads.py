"""Work that is shared among the threads that BLAS gives up."""

from threading import Barrier, get_ident

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from mne_compactcnn import CompactCNNClassifier
from mne_compactcnn._threads import serial_blas, thread_map
from mne_compactcnn.datasets._motor_imagery import simulate_motor_imagery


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
