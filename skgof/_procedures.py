"""The package `skgof._procedures` of format 1, which only its pickles import.

Importing this module registers the package's old submodules. Each holds today's public classes
under their old paths, and stand-ins for the private ones, which `_results/format1.py` upgrades.
"""

import sys
from types import ModuleType

from ._results.diagnosis import CorrectedModel, Remainder
from ._results.format1 import StandIn
from ._results.result import GofResult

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


def _old_submodule(name: str) -> ModuleType:
    """Build a module in which pickle finds the classes that the submodule of this name had."""
    module = ModuleType(f"{__name__}.{name}")
    for class_name, tag in _PRIVATE[name].items():
        setattr(module, class_name, type(class_name, (StandIn,), {"tag": tag}))
    for cls in _PUBLIC.get(name, []):
        setattr(module, cls.__name__, cls)
    return module


sys.modules.update({f"{__name__}.{name}": _old_submodule(name) for name in _PRIVATE})
