import gc
import os
import sys
from pathlib import Path

import pytest


def pytest_addoption(parser):
    parser.addoption(
        "--slow", action="store_true", help="add the statistical and real-data tests"
    )


def import_estimator_checks():
    """Hide MOABB's array_api_compat, beside which scikit-learn 1.6 cannot do this."""
    import sklearn

    if sklearn.__version__.startswith("1.6."):
        with pytest.MonkeyPatch.context() as patch:
            patch.setitem(sys.modules, "array_api_compat", None)
            import sklearn.utils.estimator_checks


@pytest.hookimpl(wrapper=True)
def pytest_collection(session):
    """Set the libraries up, but not in a process that only hands out the tests."""
    if session.config.pluginmanager.has_plugin("dsession"):
        return (yield)
    gc.set_threshold(50_000)  # imports and figures make many objects that live on
    import matplotlib
    import mne
    import torch
    from hypothesis import settings
    from threadpoolctl import threadpool_limits

    matplotlib.use("agg")
    mne.set_log_level("WARNING")
    settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
    settings.load_profile("seeded")
    import_estimator_checks()
    result = yield
    if "PYTEST_XDIST_WORKER" in os.environ:  # one core a worker
        torch.set_num_threads(1)
        threadpool_limits(1)
    gc.freeze()  # or each full garbage collection walks through all that was imported
    return result


@pytest.hookimpl(tryfirst=True)  # so that -m sees the added marks
def pytest_collection_modifyitems(config, items):
    for item in items:
        if "data_dir" in item.fixturenames:
            item.add_marker(pytest.mark.slow)
    if not config.getoption("--slow"):
        slow = [item for item in items if item.get_closest_marker("slow")]
        items[:] = [item for item in items if not item.get_closest_marker("slow")]
        config.hook.pytest_deselected(items=slow)


@pytest.fixture(autouse=True)
def close_figures():
    import matplotlib.pyplot as plt

    yield
    plt.close("all")


@pytest.fixture
def report(request):
    """A report whose figures are built, but rendered only with --slow."""
    import mne
    from matplotlib.figure import Figure

    class BlankFigures(mne.Report):
        def add_figure(self, fig, title, **options):
            assert fig.axes
            super().add_figure(Figure((0.1, 0.1)), title, **options)

    kind = mne.Report if request.config.getoption("--slow") else BlankFigures
    return kind(verbose=False)


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("MNE_COMPACTCNN_TEST_DATA")
    if not folder:
        pytest.skip("set MNE_COMPACTCNN_TEST_DATA to the folder of real recordings")
    return Path(folder)
