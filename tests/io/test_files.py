"""Damage to a model's file, its rights, and writes that fail."""

import errno
import os
import shutil
import stat
import subprocess
import sys
from hashlib import sha256
from pathlib import Path

import h5py
import numpy as np
import pytest

from mne_compactcnn import read_compactcnn
from mne_compactcnn.io._integrity import checksum

DATA = Path(__file__).parents[1] / "data"
posix = pytest.mark.skipif(os.name != "posix", reason="it needs POSIX's rights")


@pytest.fixture(scope="module")
def model():
    return read_compactcnn(DATA / "v3-regressor.h5")


@pytest.fixture
def fname(model, tmp_path):
    model.save(tmp_path / "model.h5")
    return tmp_path / "model.h5"


def in_file(entry):
    return "/key_".join(["mne_compactcnn", *entry.split("/")])


def flip_bit(fname, name):
    with h5py.File(fname, "r+") as file:
        values = np.array(file[name])
        values.reshape(-1).view(np.uint8)[0] ^= 1
        file[name][...] = values


def test_a_flipped_bit_in_a_weight_is_refused(fname):
    flip_bit(fname, in_file("weights/spatial.weight"))
    with pytest.raises(ValueError, match="damaged.*checksum"):
        read_compactcnn(fname)


@pytest.mark.slow
def test_a_flipped_bit_in_any_entry_of_a_speech_decoder_is_refused(tmp_path):
    read_compactcnn(DATA / "v2-speech.h5").save(saved := tmp_path / "model.h5")
    with h5py.File(saved) as file:
        file.visit((names := []).append)
        names = [n for n in names if getattr(file[n], "size", 0)]
    assert len(names) > 30
    for entry in names:
        flip_bit(copy := shutil.copy(saved, tmp_path / "copy.h5"), entry)
        with pytest.raises(ValueError, match="damaged.*checksum"):
            read_compactcnn(copy)


def test_the_checksum_is_the_one_that_the_schema_describes():
    content = dict(b=dict(w=np.array([[1.0]], ">f4")), a="é", n=3)
    stream = (
        b"a |u1 (2,)\n\xc3\xa9b/w <f4 (1, 1)\n\0\0\x80\x3fn <i8 ()\n\3\0\0\0\0\0\0\0"
    )
    assert checksum(content).decode() == sha256(stream).hexdigest()


@pytest.mark.parametrize(
    ("name", "entry", "value"),
    [
        ("v1-classifier", "weights/spatial.weight", np.nan),
        ("v1-regressor", "conditioner/gain", np.inf),
        ("v2-classifier", "reference", np.nan),
        ("v2-regressor", "weights/features.ceiling", np.nan),
        ("v2-speech", "word_weights/conv.bias", -np.inf),
        ("v2-speech", "word_whitener/matrix", np.nan),
        ("v3-regressor", "weights/head.weight", np.inf),
        ("v3-regressor", "summary/patterns", np.nan),
    ],
)
def test_an_old_file_with_a_value_that_is_not_finite(name, entry, value, tmp_path):
    copy = shutil.copyfile(DATA / f"{name}.h5", tmp_path / "model.h5")
    with h5py.File(copy, "r+") as file:
        values = file[in_file(entry)]
        values[(0,) * values.ndim] = value
    with pytest.raises(ValueError, match=f"damaged.*{entry} is not finite"):
        read_compactcnn(copy)


@posix
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o440], ids=oct)
def test_overwriting_keeps_the_mode(model, fname, mode):
    fname.chmod(mode)
    model.save(fname, overwrite=True)
    assert stat.S_IMODE(fname.stat().st_mode) == mode


@posix
def test_overwriting_keeps_the_group(model, fname):
    groups = {1} if os.geteuid() == 0 else {*os.getgroups()} - {fname.stat().st_gid}
    if not groups:
        pytest.skip("the user is in one group only")
    os.chown(fname, -1, min(groups))
    model.save(fname, overwrite=True)
    assert fname.stat().st_gid == min(groups)


def test_a_new_file_has_the_mode_of_any_other(fname):
    (other := fname.with_name("other")).touch()
    assert fname.stat().st_mode == other.stat().st_mode


@posix
def test_the_draft_is_a_sibling_and_as_private(model, fname, monkeypatch):
    def look(descriptor):
        seen.extend(path.stat().st_mode for path in fname.parent.iterdir())

    seen = []
    monkeypatch.setattr(os, "fsync", look)
    fname.chmod(0o600)
    model.save(fname, overwrite=True)
    assert seen == [stat.S_IFREG | 0o600] * 2
    assert os.listdir(fname.parent) == ["model.h5"]


@pytest.mark.parametrize(
    ("step", "number"),
    [("open", errno.EROFS), ("fsync", errno.ENOSPC), ("replace", errno.EACCES)],
)
def test_a_failed_write_is_explained(model, fname, monkeypatch, step, number):
    def fail(*args, **kwargs):
        raise failure

    before, failure = fname.read_bytes(), OSError(number, os.strerror(number))
    message = f"saved to .*model.h5 .{failure.strerror}.*unchanged"
    with monkeypatch.context() as patch, pytest.raises(type(failure), match=message):
        patch.setattr(os, step, fail)
        model.save(fname, overwrite=True)
    assert fname.read_bytes() == before and os.listdir(fname.parent) == ["model.h5"]


FULL_DISK = """
import resource, sys
from mne_compactcnn import read_compactcnn
model = read_compactcnn(sys.argv[1])
for size in 0, 100, 2000, 10000, 20000, 30000:
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))
    try:
        model.save(sys.argv[1], overwrite=True)
    except OSError as error:
        print(error)
"""


@posix
@pytest.mark.slow
def test_a_disk_that_fills_up_costs_neither_the_file_nor_the_process(fname):
    before = fname.read_bytes()
    command = [sys.executable, "-B", "-c", FULL_DISK, fname]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.count("(File too large). Any file that was there") == 6
    assert fname.read_bytes() == before and os.listdir(fname.parent) == ["model.h5"]


def test_a_folder_is_not_overwritten(model, tmp_path):
    with pytest.raises(OSError, match="is not a file"):
        model.save(tmp_path, overwrite=True)
