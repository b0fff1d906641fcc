"""The written schema, against the files of each version and against a new file."""

import json
from fnmatch import fnmatch
from pathlib import Path

import h5io
import pytest

from mne_compactcnn import CompactCNN, read_compactcnn
from mne_compactcnn.io import VERSION, from_entries, to_entries, unpack
from mne_compactcnn.io._schema import SCHEMA, WEIGHTS

FILES = sorted((Path(__file__).parents[1] / "data").glob("v*.h5"))


def sections(path):
    """Return a file's version, and the names of the entries in each section."""
    found = h5io.read_hdf5(path, title="mne_compactcnn")
    for name in {"header", "word_header"} & set(found):
        found[name] = json.loads(found[name])
    header = found["header"]
    found |= {name: unpack(header[name]) for name in ("layout", "coding")}
    found["config"] = header["config"]
    found["preprocessing"] = found["layout"].get("preprocessing")
    found["curves"] = next(filter(None, found["coding"].get("curves", [])), None)
    if "procedures" in found:
        found["procedures"] = unpack(json.loads(found["procedures"]))[0]
    names = {name: set(part) for name, part in found.items() if isinstance(part, dict)}
    return found["format_version"], names


@pytest.mark.parametrize("saved_again", [False, True])
@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_file_holds_what_the_schema_gives_its_version(path, saved_again, tmp_path):
    if saved_again:
        read_compactcnn(path).save(path := tmp_path / "again.h5")
    version, found = sections(path)
    assert version == (VERSION if saved_again else int(path.stem[1]))
    assert {"header", "layout", "coding", "conditioner", "summary"} < set(found)
    for section, names in found.items():
        if section in WEIGHTS:
            assert all(any(fnmatch(n, p) for p in WEIGHTS[section]) for n in names)
        else:
            assert names == {n for n, v in SCHEMA[section].items() if v <= version}


def test_the_schema_has_every_argument_of_the_network():
    assert set(SCHEMA["config"]) == set(CompactCNN(2, 1).config)


def test_a_renamed_field_keeps_its_entry():
    fields = dict(average=1, matrix=2)
    entries = to_entries("word_whitener", fields | dict(other=3), mean="average")
    assert entries == dict(mean=1, matrix=2)
    assert from_entries("word_whitener", entries, VERSION, mean="average") == fields


def test_a_file_that_lacks_an_entry_of_its_version_is_refused(tmp_path):
    content = h5io.read_hdf5(FILES[-1], title="mne_compactcnn")
    del content["summary"]["pvalues"]
    h5io.write_hdf5(tmp_path / "model.h5", content, title="mne_compactcnn")
    with pytest.raises(ValueError, match="damaged.*pvalues"):
        read_compactcnn(tmp_path / "model.h5")
