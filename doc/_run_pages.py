"""Sphinx extension that runs the Python blocks of each page of the manual.

The blocks of a page share one namespace and one temporary working directory. What a
block prints and draws is put below it, and an error, a RuntimeWarning or a
FutureWarning fails the build. A comment that starts with ``hidden-code`` is run but not
shown. It makes the files that a reader would have already.
"""

import contextlib
import io
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import mne
from docutils import nodes
from sphinx.errors import ExtensionError

HIDDEN = "hidden-code"
FIGURES = "auto_figures"


def code_of(node):
    """Return the Python code that a node holds, or None."""
    if isinstance(node, nodes.comment) and node.astext().startswith(HIDDEN):
        return node.astext().removeprefix(HIDDEN)
    if isinstance(node, nodes.literal_block):
        # A block without a language counts as Python, so that none is left out.
        if node.get("language", "default") in ("python", "default"):
            return node.astext()
    return None


def run(code, namespace, folder, stem):
    """Run one block, and return what it printed and the files of its figures."""
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("error", FutureWarning)
        # braindecode and MOABB ask MNE for montages by their old names.
        warnings.filterwarnings("ignore", "Montage name", FutureWarning)
        with mne.use_log_level("WARNING"):
            exec(code, namespace)
    files = [folder / f"{stem}-{number}.png" for number in plt.get_fignums()]
    for number, file in zip(plt.get_fignums(), files, strict=True):
        plt.figure(number).savefig(file, dpi=100)
    plt.close("all")
    return printed.getvalue().rstrip(), files


def run_page(app, doctree):
    """Run the blocks of a page in order, and insert their results."""
    page = app.env.docname
    if page.startswith(("auto_examples/", "generated/")):
        return
    folder = Path(app.srcdir) / FIGURES
    folder.mkdir(exist_ok=True)
    blocks = [node for node in doctree.findall() if code_of(node)]
    namespace = {"__name__": "__main__"}
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for index, node in enumerate(blocks):
            try:
                text, files = run(code_of(node), namespace, folder, f"{page}-{index}")
            except Exception as error:
                message = f"The code at {page}.rst:{node.line} failed"
                raise ExtensionError(message, error) from error
            if isinstance(node, nodes.comment):
                node.parent.remove(node)
                continue
            results = [
                nodes.image(uri=f"/{FIGURES}/{file.name}", alt="What this code draws")
                for file in files
            ]
            if text:
                output = dict(language="none", classes=["sphx-glr-script-out"])
                results.insert(0, nodes.literal_block(text, text, **output))
            node.parent.insert(node.parent.index(node) + 1, results)


def setup(app):
    """Run the pages before Sphinx collects their images, which it does at 500."""
    app.connect("doctree-read", run_page, priority=400)
