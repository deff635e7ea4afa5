"""Takes the code of format version 2 out of the git history, so that tests can run it."""

import json
import shutil
import subprocess
import sys
import tarfile
from contextlib import contextmanager
from io import BytesIO

import pytest

from release.frozen import FORMAT2
from support.commands import ROOT

COMMIT = "2a237d8"


def extract(folder):
    """Write the released package into a folder, and return that folder."""
    if not shutil.which("git"):
        pytest.skip(f"git is not installed, so the released commit {COMMIT} cannot be run")
    command = ["git", "-C", ROOT, "archive", COMMIT, "ddf_fusion", "config", "msg", "package.xml"]
    result = subprocess.run(command, capture_output=True, check=False)
    if result.returncode:
        pytest.skip(f"the git history lacks the released commit {COMMIT}: {result.stderr.decode()}")
    with tarfile.open(fileobj=BytesIO(result.stdout)) as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            (folder / member.name).parent.mkdir(parents=True, exist_ok=True)
            (folder / member.name).write_bytes(archive.extractfile(member).read())
    return folder


@contextmanager
def released_robots(folder):
    """Run the extracted package in another process. Yield a function from a name to its robot."""
    command = [sys.executable, FORMAT2 / "robot.py", folder]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as run:
        yield lambda name: _Remote(run, name)


class _Remote:
    """Has the methods of `teams.Robot`."""

    def __init__(self, process, name):
        self._process, self._name = process, name

    def __getattr__(self, method):
        def call(*arguments):
            print(
                json.dumps([self._name, method, *arguments]), file=self._process.stdin, flush=True
            )
            answer = self._process.stdout.readline()
            assert answer, f"the released {self._name} has failed in {method}; see the stderr"
            return json.loads(answer)

        return call
