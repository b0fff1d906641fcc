"""The package's layers, public names and optional dependencies."""

import ast
import re
import sys
from importlib import import_module
from pathlib import Path

import pytest
from planted import make_raw

import mne_compactcnn

ROOT = Path(mne_compactcnn.__file__).parent
LAYERS = "_checks _threads _ambient _progress io data nn viz datasets patterns search"
LAYERS = [*LAYERS.split(), "training", "realtime"]
LAYERS += ["estimators", "interpret", "speech", "_reader", "__init__"]
FORBIDDEN = {"data": {"torch"}, "nn": {"mne", "sklearn"}}
FORBIDDEN["search"] = {"torch", "skorch", "mne", "sklearn"}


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
