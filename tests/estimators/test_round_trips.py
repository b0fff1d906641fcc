"""Whatever ``save`` accepts reads back."""

import datetime
import json
from copy import deepcopy
from decimal import Decimal

import h5io
import mne
import numpy as np
import pandas as pd
import pytest
from faults import said
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from planted import make_epochs
from rates import slow
from scipy import sparse

from mne_compactcnn import CompactCNNClassifier, read_compactcnn

EPOCHS, LABELS = make_epochs(0, 8, levels=(0.3, 3))
CROSS_TALK = sparse.csc_array(np.eye(8) + 0.01 * np.eye(8, k=1))


def fit(y=LABELS, epochs=EPOCHS):
    return CompactCNNClassifier(1, bands=[(18, 26)], max_epochs=0).fit(epochs, y)


@pytest.fixture(scope="module")
def fname(tmp_path_factory):
    return tmp_path_factory.mktemp("models") / "model.h5"


@pytest.fixture(scope="module")
def fitted():
    return fit()


def reread(model, fname):
    model.save(fname, overwrite=True)
    return read_compactcnn(fname)


def rewrite_header(fname, change):
    content = h5io.read_hdf5(fname, title="mne_compactcnn")
    header = json.loads(content["header"])
    change(header)
    content["header"] = json.dumps(header)
    h5io.write_hdf5(fname, content, title="mne_compactcnn", overwrite=True)


def pairs(elements, *dtypes):
    two = st.lists(elements, min_size=2, max_size=2, unique=True)
    return st.builds(np.array, two, st.sampled_from(dtypes))


TEXT = st.text(st.characters(codec="utf-8", exclude_characters="\0"), min_size=1)
CLASSES = st.one_of(
    pairs(TEXT, str, object, np.dtypes.StringDType()),
    pairs(st.integers(0, 127), "i1", "u2", ">i4", "u8", "f2", "f4", "f8", object),
    pairs(st.booleans(), bool, object),
    pairs(st.sampled_from([b"left", b"\xff", b"r"]), bytes),
    pairs(st.integers(0, 9), "M8[D]", "M8[ns]", "m8[s]"),
)


def check_labels(fname, classes, box):
    native = classes.dtype.isnative
    clf = fit((box if native else np.array)(classes[LABELS - 1]))
    again = reread(clf, fname)
    assert again.classes_.dtype == clf.classes_.dtype
    np.testing.assert_array_equal(again.predict(EPOCHS), clf.predict(EPOCHS))


@pytest.mark.parametrize(
    ("values", "dtype", "box"),
    [
        (["é/", " "], str, list),
        slow(["é/", " "], object, pd.Series),
        (["é/", " "], np.dtypes.StringDType(), np.array),
        slow([127, 0], "i1", pd.Series),
        ([127, 0], ">i4", np.array),
        slow([127, 0], "u8", list),
        slow([127, 0], "f2", np.array),
        ([127, 0], object, np.array),
        ([True, False], bool, list),
        slow([True, False], object, pd.Series),
        ([b"left", b"\xff"], bytes, np.array),
        slow([9, 0], "M8[D]", np.array),
        ([9, 0], "M8[ns]", pd.Series),
        ([9, 0], "m8[s]", list),
    ],
)
def test_labels_of_each_type(fname, values, dtype, box):
    check_labels(fname, np.array(values, dtype), box)


@pytest.mark.slow
@settings(max_examples=60)
@given(classes=CLASSES, box=st.sampled_from([np.array, list, pd.Series]))
def test_random_labels(fname, classes, box):
    check_labels(fname, classes, box)


def test_labels_that_cannot_be_saved_are_refused_by_save(tmp_path):
    clf = fit([Decimal(int(label)) for label in LABELS])
    with pytest.raises(TypeError, match="Decimal.*strings or numbers"):
        clf.save(tmp_path / "model.h5")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("dtype", ["StringDType()", "|T16"])
def test_files_that_were_written_with_variable_strings(fname, dtype):
    fit(np.where(LABELS == 1, "left", "right")).save(fname, overwrite=True)

    def as_released(header):
        dict(header["coding"]["dict"])["classes"]["array"][1] = dtype

    rewrite_header(fname, as_released)
    assert read_compactcnn(fname).classes_.tolist() == ["left", "right"]


LEAVES = st.one_of(
    st.none(),
    st.integers(),
    st.floats(allow_nan=False),
    st.text(),
    st.slices(8),
    st.builds(range, st.integers(1, 5)),
    st.builds(np.float32, st.integers(0, 9)),
    CLASSES,
    arrays.arrays(arrays.scalar_dtypes(), 2),
    st.sampled_from([{1}, pd.Index(["C3"]), np.random.RandomState(0)]),
)
VALUES = st.recursive(
    LEAVES,
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.tuples(inner, inner)
        | st.dictionaries(st.integers() | st.text(), inner, max_size=2)
    ),
    max_leaves=4,
)


def check_parameter(fitted, fname, value):
    with said() as texts:
        again = reread(deepcopy(fitted).set_params(picks=value), fname)
    if texts:
        assert "picks is saved as None" in texts[0] and again.picks is None
    else:
        np.testing.assert_equal(again.picks, value)


@pytest.mark.parametrize(
    "value",
    [
        [None, 2**70, -np.inf, "é\0", slice(1, None, 2), np.float32(3)],
        {1: (True, []), "": {"a": ()}},
        [np.array([1, 2], dtype) for dtype in ("?", ">i4", "f2", object, "M8[D]")],
        np.array([1j, 2]),
        np.array([b"\xff", b"r"]),
        np.zeros(2, "i4,f4"),
        range(3),
        [{1}],
        pd.Index(["C3"]),
        np.random.RandomState(0),
    ],
)
def test_parameters_of_each_type(fitted, fname, value):
    check_parameter(fitted, fname, value)


@pytest.mark.slow
@settings(max_examples=100)
@given(value=VALUES)
def test_random_parameters(fitted, fname, value):
    check_parameter(fitted, fname, value)


def maxfiltered(info):
    ctc = dict(decoupler=CROSS_TALK, proj_items_chs=info.ch_names, creator="test")
    step = dict(max_info=dict(sss_ctc=ctc, sss_info={}, sss_cal={}, max_st={}))
    return mne.Info(dict(info, proc_history=[step]))


INFO_FIELDS = dict(
    description=TEXT,
    experimenter=TEXT,
    line_freq=st.sampled_from([50, 60.0, np.float32(50)]),
    device_info=st.just(dict(type="EEG", serial="1")),
    subject_info=st.fixed_dictionaries(
        dict(id=st.integers(0, 99), birthday=st.dates(), his_id=TEXT)
    ),
)


def check_info(fname, fields, date, temp, with_cross_talk, with_projector):
    info = maxfiltered(EPOCHS.info) if with_cross_talk else EPOCHS.info.copy()
    info.update(fields, temp=temp)
    epochs = mne.EpochsArray(EPOCHS.get_data(), info.set_meas_date(date))
    clf = fit(epochs=epochs.set_eeg_reference(projection=with_projector))
    again = reread(clf, fname)
    del clf.info_["temp"]
    assert mne.utils.object_diff(again.info_, clf.info_) == ""


def test_a_bare_info(fname):
    check_info(fname, {}, None, None, False, False)


@pytest.mark.parametrize("temp", [[[1], [2, 3]], {(1, 2): object()}])
def test_a_full_info(fname, temp):
    fields = dict(
        description="é/",
        experimenter=" ",
        line_freq=np.float32(50),
        device_info=dict(type="EEG", serial="1"),
        subject_info=dict(id=7, birthday=datetime.date(1, 2, 3), his_id="é"),
    )
    date = datetime.datetime(2001, 2, 3, tzinfo=datetime.UTC)
    check_info(fname, fields, date, temp, True, True)


@pytest.mark.slow
@settings(max_examples=25)
@given(
    fields=st.fixed_dictionaries({}, optional=INFO_FIELDS),
    date=st.none() | st.just(datetime.datetime(2001, 2, 3, tzinfo=datetime.UTC)),
    temp=st.sampled_from([None, [[1], [2, 3]], {(1, 2): object()}]),
    with_cross_talk=st.booleans(),
    with_projector=st.booleans(),
)
def test_random_infos(fname, fields, date, temp, with_cross_talk, with_projector):
    check_info(fname, fields, date, temp, with_cross_talk, with_projector)


@pytest.mark.parametrize("as_released", [False, True])
def test_patterns_of_maxfiltered_data_can_be_saved(fname, tmp_path, as_released):
    epochs = mne.EpochsArray(EPOCHS.get_data(), maxfiltered(EPOCHS.info))
    fit(epochs=epochs).save(fname, overwrite=True)

    def as_text(header):
        dict(header["layout"]["dict"])["info"]["info"] = epochs.info.to_json_dict()

    if as_released:
        rewrite_header(fname, as_text)
    patterns = read_compactcnn(fname).spatial_patterns_
    patterns.save(tmp_path / "p-ave.fif")
    (read,) = mne.read_evokeds(tmp_path / "p-ave.fif")
    np.testing.assert_allclose(read.data, patterns.data, rtol=1e-6)
    if not as_released:
        matrix = read.info["proc_history"][0]["max_info"]["sss_ctc"]["decoupler"]
        np.testing.assert_allclose(matrix.toarray(), CROSS_TALK.toarray())
