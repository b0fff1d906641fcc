"""Trials that stay on disk give the model that they give in memory."""

import io

import mne
import numpy as np
import pytest
from planted import BANDS, make_study
from rates import slow
from sklearn.base import clone

from mne_compactcnn import CompactCNNClassifier, _progress
from mne_compactcnn.io import _disk
from mne_compactcnn.sources.rhythms import _frames


@pytest.fixture
def spooled(monkeypatch):
    """Make a small study count as large, and list the shapes that go to files."""
    shapes, memmap = [], np.memmap.__new__

    def spy(cls, *args, **kwargs):
        shapes.append(kwargs["shape"])
        return memmap(cls, *args, **kwargs)

    def shrink():
        monkeypatch.setattr("mne_compactcnn.preprocessing._signal.MAX_IN_MEMORY", 0)
        monkeypatch.setattr(_frames, "MAX_TRIAL_VALUES", 0)
        monkeypatch.setattr(_disk, "BLOCK_VALUES", 50_000)
        monkeypatch.setattr("mne_compactcnn.io._signal.BATCH_VALUES", 20_000)
        monkeypatch.setattr(np.memmap, "__new__", spy)
        return shapes

    return shrink


def stored(epochs, form, folder):
    if form == "Epochs":
        epochs.save(folder / "study-epo.fif", fmt="double")
        return mne.read_epochs(folder / "study-epo.fif", preload=False)
    np.save(folder / "study.npy", epochs.get_data())
    return np.load(folder / "study.npy", mmap_mode="r")


@pytest.mark.parametrize(
    "form, options",
    [
        ("Epochs", dict(align=True, bands=BANDS)),
        slow("map", {}),
        ("map", dict(activity="both", bands=BANDS)),
    ],
)
def test_a_fit_from_disk_equals_one_in_memory(form, options, spooled, tmp_path):
    epochs, y = make_study(3, 20)
    groups = epochs.metadata["subject"]
    clf = CompactCNNClassifier(info=epochs.info, random_state=0, **options)
    expected = clone(clf).fit(epochs, y, groups=groups)
    X, shapes = stored(epochs, form, tmp_path), spooled()
    clf.fit(X, y, groups=groups)
    assert [len(shape) for shape in shapes] == [3, 4]  # the trials, and their spectra
    assert not getattr(X, "preload", False)
    np.testing.assert_allclose(clf.patterns_, expected.patterns_, atol=1e-8)
    np.testing.assert_allclose(
        clf.predict_proba(X, groups=groups),
        expected.predict_proba(epochs, groups=groups),
        atol=1e-3,
    )


def test_epochs_are_read_in_batches(spooled, tmp_path, monkeypatch):
    X, sizes = stored(make_study(3, 20)[0], "Epochs", tmp_path), []
    get_data = mne.BaseEpochs.get_data

    def spy(self, *args, **kwargs):
        sizes.append(len(data := get_data(self, *args, **kwargs)))
        return data

    spooled()
    monkeypatch.setattr(mne.BaseEpochs, "get_data", spy)
    CompactCNNClassifier(bands=BANDS, max_epochs=0).fit(X).predict(X)
    assert max(sizes) == 9


def test_a_strided_part_of_a_map_equals_that_of_an_array(monkeypatch):
    monkeypatch.setattr(_disk, "BLOCK_VALUES", 30)
    array = np.arange(200, dtype=np.float32).reshape(50, 4)
    mapped = _disk.spool(np.array_split(array, 3), array.shape)
    assert len(list(_disk.blocks(mapped))) == 7
    np.testing.assert_array_equal(_disk.take(mapped, 3, slice(1, 3)), array[::3, 1:3])


def test_changes_to_a_copy_on_write_map_are_kept(tmp_path):
    np.save(tmp_path / "x.npy", np.zeros(10_000))
    mapped = np.load(tmp_path / "x.npy", mmap_mode="c")
    mapped += 1
    _disk.release(mapped[5:])
    assert mapped.all()


def test_a_full_disk_names_the_remedy(monkeypatch):
    class Full(io.BytesIO):
        def write(self, data):
            raise OSError("No space left on device")

    monkeypatch.setattr(_disk, "TemporaryFile", lambda **_: Full())
    with pytest.raises(OSError, match="No space left.*Set TMPDIR"):
        _disk.spool([np.ones(4)], (4,))


@pytest.mark.parametrize("verbose", [True, False])
def test_long_passes_show_progress_unless_quiet(verbose, monkeypatch, capsys):
    monkeypatch.setattr(_progress, "PATIENCE", 0)
    CompactCNNClassifier(bands=BANDS, max_epochs=0, verbose=verbose).fit(
        make_study(2)[0]
    )
    shown = capsys.readouterr().err
    for step in "Screening", "Reading", "Searching", "Patterns":
        assert (step in shown) == verbose
