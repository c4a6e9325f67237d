"""The public names, signatures and defaults. Run this file to add new ones to interface.json."""

import dataclasses
import importlib
import inspect
import json
from pathlib import Path

PINNED = Path(__file__).with_name("interface.json")
MODULES = ["", ".datasets", ".distributions", ".exceptions", ".plot", ".scorers", ".simulation"]
# What scikit-learn's base classes give our estimators, in every version that we support.
INHERITED = {"fit_transform", "get_feature_names_out", "get_params", "set_output", "set_params"}
# Users get these, and do not build them.
RETURNED = {"GofResult", "CheckResult"}


def parameters(function):
    """The signature as text, such as ["X", "y=None", "*", "ax=None"]."""
    found = []
    for p in inspect.signature(function).parameters.values():
        if p.kind is p.KEYWORD_ONLY and not any(text.startswith("*") for text in found):
            found.append("*")
        if p.name != "self":
            only = "/" if p.kind is p.POSITIONAL_ONLY else ""
            found.append(str(p.replace(annotation=p.empty)) + only)
    return found


def _members(cls):
    ours = [base for base in cls.__mro__ if base.__module__.split(".")[0] == "skgof"]
    names = {name for base in ours for name in vars(base) if not name.endswith("_request")}
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls)}
    for name in sorted(name for name in names if not name.startswith("_")):
        member = getattr(cls, name, None)
        yield name, parameters(member) if inspect.isroutine(member) else None
    yield from ((name, None) for name in sorted(INHERITED - names) if hasattr(cls, name))


def current():
    """Each public name's parameters; None for one that is not called."""
    found = {}
    for module in (importlib.import_module("skgof" + name) for name in MODULES):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            warning = inspect.isclass(value) and issubclass(value, Warning)
            called = callable(value) and not warning and name not in RETURNED
            found[path] = parameters(value) if called else None
            if inspect.isclass(value):
                found |= {f"{path}.{member}": text for member, text in _members(value)}
    return found


def _split(signature):
    """The positional parameters, and the others."""
    end = next((i for i, text in enumerate(signature) if text.startswith("*")), len(signature))
    return signature[:end], set(signature[end:]) - {"*"}


def keeps(old, new):
    """Whether every call that fits the signature `old` means the same under `new`."""
    if old is None or new is None:
        return old is None
    positional, named = _split(old)
    added = set(new) - set(old)
    return (
        new[: len(positional)] == positional
        and named <= set(new)
        and all("=" in text or text.startswith("*") for text in added)
    )


def broken(pinned, found):
    return [name for name, old in pinned.items() if not (name in found and keeps(old, found[name]))]


if __name__ == "__main__":
    pinned, found = json.loads(PINNED.read_text()) if PINNED.exists() else {}, current()
    if names := broken(pinned, found):
        raise SystemExit(f"These released names were removed or changed: {names}")
    lines = (f"{json.dumps(name)}: {json.dumps(found[name])}" for name in sorted(found))
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
