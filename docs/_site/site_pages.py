"""Make a site of pages that stay plain Markdown in the repository."""

import re

# The first column of these pages' tables is the table of contents.
HUBS = ("index", "manual", "benchmarks")
_TUTORIAL = re.compile(r"\]\((?:\.\./)+tutorials/(?:(\w+)\.py)?\)")
_ENTRY = re.compile(r"^\| \[([^]]+)\]\(([^)]+)\.(?:md|rst)\)", re.MULTILINE)
_SECTION = re.compile(r"^## (.*)$", re.MULTILINE)


def toctree(entries, caption=""):
    """Return a hidden table of contents, in MyST."""
    options = [":hidden:", f":caption: {caption}"] if caption else [":hidden:"]
    return "\n".join(["\n```{toctree}", *options, *entries, "```\n"])


def _adapt(app, name, source):
    """Point links to a tutorial's script at its page, and add a hub's contents."""
    text = _TUTORIAL.sub(lambda m: f"](/tutorials/{m[1] or 'index'}.rst)", source[0])
    if name in HUBS:
        parts = ["", *_SECTION.split(text)]
        contents = ""
        for caption, body in zip(parts[::2], parts[1::2], strict=True):
            entries = [f"{title} <{page}>" for title, page in _ENTRY.findall(body)]
            contents += toctree(entries, caption) if entries else ""
        # Before the first section, or the pages would be filed under the last one.
        head, mark, rest = text.partition("\n## ")
        text = head + contents + mark + rest
    source[0] = text


def setup(app):
    app.connect("source-read", _adapt)
    return {"parallel_read_safe": True}
