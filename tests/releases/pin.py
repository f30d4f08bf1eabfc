"""Pin a release: ``python -m tests.releases.pin COMMIT``, then commit the new folder.

That commit's own code lists its public names and writes its files, from simulated ECG.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

RELEASES = Path(__file__).parent
CHECKOUT = RELEASES.parents[1]


def pin(commit):
    name = _git("rev-parse", "--short=7", f"{commit}^{{commit}}").decode().strip()
    if (RELEASES / name).exists():
        sys.exit(f"{name} is pinned already, and a pin never changes.")
    with tempfile.TemporaryDirectory() as temporary:
        code = Path(temporary, "code")
        draft = Path(temporary, name)
        code.mkdir()
        draft.mkdir()
        subprocess.run(["tar", "-x"], input=_git("archive", name, "ecgqt"), cwd=code, check=True)
        environment = os.environ | {"PYTHONPATH": f"{code}{os.pathsep}{CHECKOUT}"}
        command = [sys.executable, "-m", "tests.releases.stored"]
        subprocess.run(command, cwd=draft, env=environment, check=True)
        shutil.copytree(draft, RELEASES / name)
    print(f"Pinned {name}.")


def _git(*arguments):
    return subprocess.check_output(["git", *arguments], cwd=CHECKOUT)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    pin(parser.parse_args().commit)
