"""Sphinx settings. MNE_COMPACTCNN_DOC_OFFLINE=1 leaves out links to other manuals."""

import os
import sys
import warnings
from pathlib import Path

from sphinx_gallery.sorting import ExplicitOrder

import mne_compactcnn

sys.path.insert(0, str(Path(__file__).parent))
# braindecode and MOABB ask MNE for montages by their old names.
warnings.filterwarnings("ignore", "Montage name", FutureWarning)

project = "mne-compactcnn"
author = "The mne-compactcnn developers"
copyright = f"2026, {author}"
release = mne_compactcnn.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.intersphinx",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
    "_run_pages",
]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
autodoc_typehints = "none"
numpydoc_show_class_members = False

html_theme = "pydata_sphinx_theme"
html_title = project
# These pages have none below them, so the theme's sidebar would be empty.
html_sidebars = dict.fromkeys(["index", "getting_started", "contributing"], [])
html_static_path = ["_static"]
html_css_files = ["style.css"]
html_show_sourcelink = False
html_theme_options = {"header_links_before_dropdown": 7}

intersphinx_mapping = {
    "matplotlib": ("https://matplotlib.org/stable", None),
    "mne": ("https://mne.tools/stable", None),
    "numpy": ("https://numpy.org/doc/stable", None),
    "sklearn": ("https://scikit-learn.org/stable", None),
    "skorch": ("https://skorch.readthedocs.io/en/stable", None),
}
if os.environ.get("MNE_COMPACTCNN_DOC_OFFLINE"):
    intersphinx_mapping = {}

groups = ["eeg", "ecog", "interpretation", "realtime", "speech"]
# Within each group, what a new user needs comes first.
examples = [
    "plot_motor_imagery.py",
    "plot_evaluation.py",
    "plot_over_time.py",
    "plot_group_study.py",
    "plot_evoked_potentials.py",
    "plot_number_of_branches.py",
    "plot_finger_decoding.py",
    "plot_implants.py",
    "plot_wavelet_six_classes.py",
    "plot_why_weights_mislead.py",
    "plot_stability_report.py",
    "plot_dipole.py",
    "plot_network_patterns.py",
    "plot_paper.py",
    "plot_monte_carlo.py",
    "plot_deep_perturbation.py",
    "*",
]
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "auto_examples",
    "ignore_pattern": r"quickstart\.py",
    "subsection_order": [f"../examples/{group}" for group in groups],
    "within_subsection_order": ExplicitOrder(examples),
    "remove_config_comments": True,
    "capture_repr": (),
    "download_all_examples": False,
}
