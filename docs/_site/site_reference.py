"""Write a page for each public name, and link the manual's mentions to it."""

import inspect
import pkgutil
import re
import subprocess
import sys
import textwrap
from functools import cached_property
from pathlib import Path

from docutils import nodes
from numpydoc.docscrape_sphinx import SphinxDocString
from site_pages import toctree
from sphinx import addnodes

import mne_icar

MODULES = ("evaluate", "viz", "references", "stats", "simulation", "cli")
# Returned to users, but in no `__all__`.
RESULTS = (
    "mne_icar._clean.result.CleanResult",
    "mne_icar.gaze.sync._report.SyncReport",
    "mne_icar.stats._events.Response",
    "mne_icar.stats._coupling.LaggedCorrelation",
    "mne_icar.stats._coupling.Coherence",
    "mne_icar.stats._dfa.Fluctuation",
    "mne_icar.simulation._faults.Fault",
)
# Fit methods that are explained where they are written, which `help` does not reach.
METHODS = {
    "icar": "mne_icar.methods._icar.fit",
    "fast-infomax": "mne_icar.solvers._infomax",
}
# What the manual calls its objects, as in `ica.subset`.
VARIABLES = {
    "ica": "mne_icar.ICA",
    "result": "mne_icar._clean.result.CleanResult",
    "sim": "mne_icar.simulation.Simulation",
}
FOLDER = "reference"
_PAGE = re.compile(r"docs/([\w/-]+)\.md")
_SCRIPT = re.compile(r"(?:tutorials/)?(\w+)\.py")


def _public(module):
    """Return the dotted names of a module's functions and classes."""
    names = [f"{module}.{name}" for name in pkgutil.resolve_name(module).__all__]
    return [name for name in names if callable(pkgutil.resolve_name(name))]


GROUPS = {
    "mne_icar": _public("mne_icar"),
    **{f"mne_icar.{name}": _public(f"mne_icar.{name}") for name in MODULES},
    "Results": RESULTS,
}


def _page(name):
    # `msec` and `MSEC` must differ on a file system that ignores case, too.
    short = name.rpartition(".")[2] if name in RESULTS else name
    return short + "-class" * inspect.isclass(pkgutil.resolve_name(name))


def _own_members(cls):
    """Return the methods and properties whose documentation is ours, not MNE's."""
    found = []
    for name, member in inspect.getmembers_static(cls):
        member = member.fget if isinstance(member, property) else member
        member = member.func if isinstance(member, cached_property) else member
        ours = inspect.isfunction(member) and member.__module__.startswith("mne_icar")
        if ours and not name.startswith("_"):
            found.append(name)
    return found


def _heading(title, line="="):
    return f"{title}\n{line * len(title)}\n"


def _help(command):
    """Return a command's ``--help`` as a section."""
    call = [sys.executable, "-m", "mne_icar", command, "--help"]
    text = textwrap.indent(subprocess.check_output(call, text=True), "   ")
    return f"\n{_heading(f'mne-icar {command}', '-')}\n.. code-block:: text\n\n{text}"


def _method_source(method):
    text = inspect.getdoc(pkgutil.resolve_name(METHODS[method]))
    return _heading(f'method="{method}"') + str(SphinxDocString(text))


def _source(name):
    value, title = pkgutil.resolve_name(name), _page(name).removesuffix("-class")
    module, _, short = name.rpartition(".")
    lines = [_heading(title), f".. currentmodule:: {module}", ""]
    if not inspect.isclass(value):
        lines += [f".. autofunction:: {short}"]
    else:  # users build no results, so "()" hides all but a tuple's order of fields
        is_shown = issubclass(value, mne_icar.ICA | tuple)
        lines += [f".. autoclass:: {short}" + ("" if is_shown else "()")]
        if members := _own_members(value):
            lines += [f"   :members: {', '.join(members)}"]
    if name == "mne_icar.cli.main":
        lines += map(_help, ("clean", "bids", "demo"))
    return "\n".join([*lines, ""])


def _write_pages(app):
    folder = Path(app.srcdir, FOLDER)
    folder.mkdir(exist_ok=True)
    pages = {
        folder / f"{_page(name)}.rst": _source(name)
        for names in GROUPS.values()
        for name in names
    }
    pages |= {folder / f"{method}.rst": _method_source(method) for method in METHODS}
    for stale in set(folder.iterdir()) - set(pages):
        stale.unlink()
    for path, text in pages.items():
        if not path.exists() or path.read_text("utf-8") != text:
            path.write_text(text, "utf-8")


def _list_pages(app, page, source):
    if page == "api":
        contents = "".join(
            toctree([f"{n.split('.')[-1]} <{FOLDER}/{_page(n)}>" for n in names], group)
            for group, names in GROUPS.items()
        )
        contents += toctree([f"{FOLDER}/{method}" for method in METHODS], "Fit methods")
        source[0] = source[0].replace("\n## ", f"{contents}\n## ", 1)


def _spellings():
    """Map each way of writing a public name, such as `viz.plot_sweep`, to the name."""
    names = [name for group in GROUPS.values() for name in group]
    found = {n.split(".", depth)[-1]: n for n in names for depth in (0, 1, -1)}
    for variable, cls in VARIABLES.items():
        for member in _own_members(pkgutil.resolve_name(cls)):
            for owner in (variable, cls.rpartition(".")[2]):
                found[f"{owner}.{member}"] = f"{cls}.{member}"
    return found


def _link(text, spellings, pages):
    """Return a link to the public name, page or tutorial that some code names."""
    if name := spellings.get(text.partition("(")[0]):
        return addnodes.pending_xref(refdomain="py", reftype="obj", reftarget=name)
    if match := _PAGE.fullmatch(text):
        page = match[1]
    elif match := _SCRIPT.fullmatch(text):
        page = f"tutorials/{match[1]}"
    else:
        page = FOLDER + "/" + text.removeprefix("method=").strip('"')
    if page in pages:
        return addnodes.pending_xref(
            refdomain="std", reftype="doc", reftarget=f"/{page}", refexplicit=True
        )


def _link_code(app, doctree):
    spellings, linked = _spellings(), nodes.reference | addnodes.pending_xref
    for code in list(doctree.findall(nodes.literal)):
        link = _link(code.astext(), spellings, app.env.found_docs)
        if link is not None and not isinstance(code.parent, linked | nodes.title):
            code.replace_self(link)
            link += code


def setup(app):
    app.connect("builder-inited", _write_pages)
    app.connect("source-read", _list_pages)
    app.connect("doctree-read", _link_code)
    return {"parallel_read_safe": True}
