"""Seeded model checks, whose results must stay those of the release that wrote checks.json.

That file was written by running this one with the package of commit 6844ce9.
"""

import json
from pathlib import Path

from models.promises.kinds import KINDS, case_of

PATH = Path(__file__).with_name("checks.json")
# That release let gross errors in amounts pass, and took indicators of classes for amounts.
_CORRECTED = ("amounts", "tweedie", "one-hot", "multilabel")
CASES = {
    f"{kind}, {n} rows": (kind, n, flaw)
    for kind in KINDS
    if kind not in _CORRECTED
    for n, flaw in ((200, 0.1), (2500, 0.4))
}


def record(name):
    kind, n, flaw = CASES[name]
    result = case_of(kind, 1, n, flaw).check()
    fields = ("check", "name", "where", "n", "observed", "predicted", "lower", "upper", "net")
    findings = [[each[field] for field in fields] for each in result.to_dict()["findings"]]
    figures = {"statistic": result.statistic, "gain": result.removable_loss, "findings": findings}
    return figures | {"pvalues": result.pvalues, "gain interval": result.correction.gain_interval}


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(record(name))}" for name in CASES)
    PATH.write_text("{\n" + ",\n".join(lines) + "\n}\n")
