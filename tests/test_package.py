"""The package's layers, public names and optional dependencies."""

import ast
import re
import sys
from importlib import import_module
from pathlib import Path

import pytest
from planted import BANDS, make_raw

import mne_compactcnn

ROOT = Path(mne_compactcnn.__file__).parent
LAYERS = """_checks _warnings _linalg _threads _ambient _progress _montages nn
_settings io preprocessing inference readout sources viz datasets patterns anatomy
training realtime estimators evaluation interpret speech _reader __init__""".split()
FORBIDDEN = {"io": {"torch"}, "preprocessing": {"torch"}, "nn": {"mne", "sklearn"}}
FORBIDDEN |= dict.fromkeys(("inference", "readout", "sources"), {"torch", "mne"})


def imports():
    """Yield each import as (layer of the file, is it ours, its dotted parts)."""
    for path in ROOT.rglob("*.py"):
        parts = path.relative_to(ROOT).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                level, module = getattr(node, "level", 0), getattr(node, "module", None)
                base = list(parts[:-level]) if level else []
                for alias in node.names:
                    dotted = ".".join(filter(None, [module, alias.name]))
                    yield parts[0], bool(level), base + dotted.split(".")


def test_imports_run_one_way():
    pairs = {(layer, parts[0]) for layer, ours, parts in imports() if ours}
    assert ("estimators", "training") in pairs
    assert not {(a, b) for a, b in pairs if LAYERS.index(b) > LAYERS.index(a)}


def test_a_subpackage_is_reached_through_what_it_exports():
    reached = [p for layer, ours, p in imports() if ours and p[0] != layer]
    assert ["sources", "BranchSet"] in reached
    assert not [p for p in reached if any(name.startswith("_") for name in p[1:])]


@pytest.fixture
def package():
    """The package as a new process has it, without importing its libraries again."""

    def unload():
        ours = [name for name in sys.modules if name.startswith("mne_compactcnn")]
        return {name: sys.modules.pop(name) for name in ours}

    kept = unload()
    yield import_module("mne_compactcnn")
    unload()
    sys.modules.update(kept)


def test_a_fit_loads_none_of_the_optional_parts(package, tmp_path):
    def loaded():
        names = "datasets evaluation interpret realtime speech estimators".split()
        return [name for name in names if f"mne_compactcnn.{name}" in sys.modules]

    assert loaded() == [] and {*package.__all__} <= {*dir(package)}
    raw, y = make_raw(0, 10)
    reg = package.CompactCNNRegressor(1, bands=BANDS, max_epochs=0).fit(raw, y)
    reg.save(tmp_path / "model.h5")
    package.read_compactcnn(tmp_path / "model.h5").predict(raw)
    assert loaded() == ["estimators"]
    assert package.interpret.compute_patterns and "interpret" in loaded()


def test_libraries_are_used_by_their_public_names_and_in_their_layers():
    for layer, ours, parts in imports():
        if not ours:
            assert not any(re.match("_[a-z]", part) for part in parts), parts
            assert parts[0] not in FORBIDDEN.get(layer, ()), layer


@pytest.mark.parametrize(
    "name", ["", ".datasets", ".interpret", ".patterns", ".realtime", ".speech"]
)
def test_public_names_are_in_the_manual(name):
    page = Path(__file__).parents[1] / "doc" / "api.rst"
    if not page.exists():
        pytest.skip("the manual is not in a source distribution")
    listed = set(re.findall(r"\w+", page.read_text(encoding="utf-8")))
    assert set(import_module(f"mne_compactcnn{name}").__all__) <= listed


def test_missing_extra_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "pywt", None)
    with pytest.raises(ImportError, match=r'pip install "mne-compactcnn\[wavelet\]"'):
        mne_compactcnn.CompactCNNRegressor(temporal="wavelet").fit(*make_raw(0, 10))
