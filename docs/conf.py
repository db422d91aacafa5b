"""The site, which `python -m sphinx -W docs build/site` builds offline."""

import sys
from pathlib import Path

import mne_icar

sys.path.insert(0, str(Path(__file__).parent / "_site"))

project = "mne-icar"
release = mne_icar.__version__
copyright = "the mne-icar developers, BSD-3-Clause"

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "myst_parser",
    "sphinx_gallery.gen_gallery",
    "site_gallery",
    "site_pages",
    "site_reference",
]
smartquotes = False  # they would spoil "auto" and --out
default_role = "literal"
myst_heading_anchors = 4

add_module_names = False  # result classes live in private modules
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types
autosummary_generate = False
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "tutorials",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "site_gallery.position",
    "reset_modules": ("matplotlib", "site_gallery.as_in_the_tests"),
    "reset_modules_order": "both",
    "capture_repr": (),
    "download_all_examples": False,
    "write_computation_times": False,
    "remove_config_comments": True,
}

html_theme = "pydata_sphinx_theme"
html_title = project
html_show_sourcelink = False
html_static_path = ["_site/static"]
html_css_files = ["site.css"]
html_sidebars = {"index": [], "getting-started": [], "architecture": []}
html_theme_options = {
    "header_links_before_dropdown": 6,
    "secondary_sidebar_items": ["page-toc"],
    "footer_start": ["copyright"],
    "footer_end": [],
}
