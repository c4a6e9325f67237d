"""Let pickles of format 1 import `skgof._procedures`, a package that no longer exists.

Its modules are built when a pickle asks for them. Each holds today's public classes under their old
paths, and stand-ins for the private ones, which `_results/format1.py` upgrades.
"""

from __future__ import annotations

from collections.abc import Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

from ._results.diagnosis import CorrectedModel, Remainder
from ._results.format1 import StandIn
from ._results.result import GofResult

_PACKAGE = "skgof._procedures"
#: For each old submodule, its stored private classes and their tags in format 2.
_PRIVATE = {
    "bootstrap": {"Bootstrap": "bootstrap"},
    "censored": {"Censored": "censored"},
    "diagnosis": {"Diagnosis": "diagnosis"},
    "grouped": {"Grouped": "grouped"},
    "multivariate": {"FittedSphere": "fitted rows"},
    "planning": {"Fitted": "fitted column"},
    "raw": {"Raw": "raw"},
    "result": {},
    "rounded": {"Rounded": "rounded"},
    "settings": {"ColumnSettings": "column settings", "SpherizedSettings": "row settings"},
    "sphering": {"Cloud": "running covariance"},
}
_PUBLIC: dict[str, list[type]] = {"result": [GofResult], "diagnosis": [CorrectedModel, Remainder]}


class OldModuleFinder(MetaPathFinder, Loader):
    """An import hook that finds and builds the old package and its modules, and no others."""

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """Claim the name if it is that of the old package or of one of its modules."""
        if fullname == _PACKAGE:
            return ModuleSpec(fullname, self, is_package=True)
        parent, _, name = fullname.rpartition(".")
        return ModuleSpec(fullname, self) if parent == _PACKAGE and name in _PRIVATE else None

    def exec_module(self, module: ModuleType) -> None:
        """Fill an old module with the classes that pickles look for in it."""
        name = module.__name__.rpartition(".")[2]
        for class_name, tag in _PRIVATE.get(name, {}).items():
            setattr(module, class_name, type(class_name, (StandIn,), {"tag": tag}))
        for cls in _PUBLIC.get(name, []):
            setattr(module, cls.__name__, cls)
