"""Runs the last release, taken from the git history, so that its figure can stand beside ours."""

import gc
import json
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from io import BytesIO
from pathlib import Path
from typing import TypeVar

from benchmarks import robot_timer
from ddf_fusion.fusion.types.readings import Measurement
from ddf_fusion.scenario.scenario import Scenario

COMMIT = "2a237d8"
ROOT = Path(__file__).parents[1]
#: Runs one round, and returns its seconds per step.
Timer = Callable[[], float]
Key = TypeVar("Key")


@cache
def _extracted() -> "tempfile.TemporaryDirectory[str]":
    folder = tempfile.TemporaryDirectory()
    command = [
        "git",
        "-C",
        str(ROOT),
        "archive",
        COMMIT,
        "ddf_fusion",
        "config",
        "msg",
        "package.xml",
    ]
    with tarfile.open(fileobj=BytesIO(subprocess.check_output(command))) as archive:
        archive.extractall(folder.name, filter="data")
    # A released message type never changes, so today's build of the messages serves.
    with Path(folder.name, "ddf_fusion", "__init__.py").open("a") as package:
        print(f"__path__.append({str(ROOT / 'ddf_fusion')!r})", file=package)
    return folder


def versions() -> dict[str, Path]:
    """Return the folder that holds the package, for today's code and for the release."""
    return {"now": ROOT, "release": Path(_extracted().name)}


@contextmanager
def timers(
    scenario: Scenario,
    robot: str,
    log: Iterable[Sequence[Measurement]],
    read: Sequence[str] = (),
) -> Iterator[dict[str, Timer]]:
    """Yield a timer of one robot's steps for each version. Each has a process of its own."""
    rows = [
        [(m.time, m.robot, m.sensor, m.target, m.value, m.covariance) for m in step] for step in log
    ]
    known = {k: v for k, v in scenario.document.items() if not k.startswith("history")}
    case: robot_timer.Case = json.loads(json.dumps(known)), robot, rows, read
    with tempfile.NamedTemporaryFile() as file:
        Path(file.name).write_bytes(pickle.dumps(case))
        workers = {name: _worker(folder, file.name) for name, folder in versions().items()}
        try:
            found = {name: _timer(worker) for name, worker in workers.items()}
            for once in found.values():  # Wait until each is ready, and warm.
                once()
            yield found
        finally:
            for worker in workers.values():
                worker.communicate()


def fastest(contenders: Mapping[Key, Timer], rounds: int) -> dict[Key, float]:
    """Time the contenders in turns, and return each one's best round, which was least disturbed."""
    gc.freeze()  # The recorded inputs are no contender's, so none should pay for sweeping them.
    samples = [{key: once() for key, once in contenders.items()} for _ in range(rounds)]
    return {key: min(sample[key] for sample in samples) for key in contenders}


def _worker(folder: Path, case: str) -> "subprocess.Popen[str]":
    return subprocess.Popen(
        [sys.executable, "-P", robot_timer.__file__, case],
        env=os.environ | {"PYTHONPATH": str(folder)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def _timer(worker: "subprocess.Popen[str]") -> Timer:
    def once() -> float:
        assert worker.stdin and worker.stdout
        print(file=worker.stdin, flush=True)
        return float(worker.stdout.readline())

    return once
