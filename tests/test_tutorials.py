"""Every tutorial, every Python block of the manual and every docstring example runs."""

import doctest
import pkgutil
import re
import runpy
from importlib import import_module
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import pytest

import mne_icar

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
MODULES = [
    name
    for _, name, _ in pkgutil.walk_packages(mne_icar.__path__, "mne_icar.")
    if not name.endswith("__main__")
]
EXAMPLES = [
    test
    for name in MODULES
    for test in doctest.DocTestFinder().find(import_module(name))
    if test.examples
]


@pytest.fixture(autouse=True)
def _as_a_user(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plt, "show", lambda *args, **kwargs: None)
    for name in ("__init__", "fit"):  # undoes register()
        ica = mne.preprocessing.ICA
        monkeypatch.setattr(ica, name, getattr(ica, name))
    with mne.use_log_level("WARNING"):
        yield


@pytest.mark.tutorial
@pytest.mark.parametrize(
    "path", sorted((ROOT / "tutorials").glob("*.py")), ids=lambda path: path.stem
)
def test_tutorial(path):
    runpy.run_path(str(path), run_name="__main__")
    assert plt.get_fignums(), "a tutorial shows its result"


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))],
    ids=lambda page: page.stem,
)
def test_code_in_the_manual(page):
    namespace = {"__name__": "__main__"}
    for block in BLOCK.findall(page.read_text("utf-8")):
        exec(compile(block, str(page), "exec"), namespace)


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_docstring_example(example):
    output = []
    assert not doctest.DocTestRunner().run(example, out=output.append).failed, output


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings}


def test_links_in_the_manual():
    broken = []
    for page in PAGES:
        text = page.read_text("utf-8")
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append((page.name, path, anchor))
    assert not broken
