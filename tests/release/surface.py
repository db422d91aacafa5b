"""The public surface as data. `python surface.py > FILE.json` pins a release."""

import argparse
import dataclasses
import inspect
import json
import re
from importlib import import_module

import mne_icar
from mne_icar import cli

MODULES = ("", ".ica", ".evaluate", ".references", ".stats", ".viz", ".simulation")
METHODS = ("opticat", "gaze-icar", "icar", "fast-infomax")


def arguments(function):
    return {
        name: [p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for name, p in inspect.signature(function).parameters.items()
    }


def members(cls):
    """Our own public methods with their arguments, and attributes with none."""
    fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
    found = {field.name: {} for field in fields}
    for base in reversed(cls.__mro__):
        if base.__module__.startswith("mne_icar"):
            for name, value in vars(base).items():
                # A wrapped method takes the arguments of the installed MNE.
                ours = inspect.isfunction(value) and "mne_icar" in value.__module__
                found[name] = arguments(value) if ours else {}
    # NumPy docstrings list the attributes that only an instance has.
    listed = re.search(r"Attributes\n-+\n(.*?)(\n\n|$)", inspect.getdoc(cls), re.S)
    for names in re.findall(r"^(\w[\w, ]*) :", listed[1] if listed else "", re.M):
        found |= {name: {} for name in names.split(", ") if name not in found}
    return {name: value for name, value in found.items() if name[0] != "_"}


def flags():
    actions = cli._parser()._actions
    commands = next(a for a in actions if isinstance(a, argparse._SubParsersAction))
    found = {}
    for command, parser in {"": cli._parser(), **commands.choices}.items():
        for action in parser._actions:
            for flag in action.option_strings:
                found[f"{command} {flag}"] = [repr(action.nargs), repr(action.default)]
                for choice in action.choices or ():
                    found[f"{command} {flag} {choice}"] = []
    return found


def surface():
    """Map each public name to its arguments, each with its kind and default."""
    found, classes = {"cli.main": arguments(cli.main)}, set()
    for path in MODULES:
        module = import_module(f"mne_icar{path}")
        for name in module.__all__:
            value, key = getattr(module, name), f"{path}.{name}".lstrip(".")
            found[key] = arguments(value) if callable(value) else {}
            if inspect.isclass(value):
                classes.add(value)
                found[key] = found[key] if name == "ICA" else {}  # results
    classes.add(inspect.unwrap(mne_icar.clean).__globals__["CleanResult"])
    classes.add(inspect.unwrap(mne_icar.sync_gaze).__globals__["SyncReport"])
    for cls in classes:
        found |= {f"{cls.__name__}.{k}": v for k, v in members(cls).items()}
    for method in METHODS:
        options = arguments(mne_icar.ica._METHODS[method].fit)
        found[f"fit_params of {method}"] = dict(list(options.items())[1:])
    return dict(sorted(found.items())) | {"flags": flags()}


if __name__ == "__main__":
    rows = [f"{json.dumps(k)}: {json.dumps(v)}" for k, v in surface().items()]
    print("{\n" + ",\n".join(rows) + "\n}")
