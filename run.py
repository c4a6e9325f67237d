"""Set up a virtual environment and run the quick start or the tests: python run.py demo|test

It needs nothing but Python. The environment is .venv, or the folder named by SKGOF_VENV.
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
# The extras that each job installs, and what it runs.
JOBS = {
    "demo": ("", ["examples/quickstart.py"]),
    "test": ("[plot,dask,test]", ["-m", "pytest", "-q", "-n", "auto", "--maxprocesses", "4"]),
}


def main() -> int:
    if len(sys.argv) < 2 or sys.argv[1] not in JOBS:
        sys.exit(__doc__)
    extras, command = JOBS[sys.argv[1]]
    home = Path(os.environ.get("SKGOF_VENV", ROOT / ".venv")).resolve()
    python = home / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not python.exists():
        venv.create(home, with_pip=True)
    print(f"Installing skgof{extras} into {home} ...", flush=True)
    install = [python, "-m", "pip", "install", "--quiet", "--editable", f".{extras}"]
    return subprocess.call(install, cwd=ROOT) or subprocess.call(
        [python, *command, *sys.argv[2:]], cwd=ROOT
    )


if __name__ == "__main__":
    sys.exit(main())
