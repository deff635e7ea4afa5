"""Runs the command line as a user does, and reads what it writes."""

import json
import os
import runpy
import signal
import subprocess
import sys
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from io import StringIO
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[2]
DATA = ROOT / "test" / "data"
MRCLAM = Path(os.environ.get("DDF_FUSION_MRCLAM", ROOT.parent / "shared" / "mrclam"))
RANGES = Path(os.environ.get("DDF_FUSION_RANGES", MRCLAM.parent / "ranges"))
DRONES = Path(os.environ.get("DDF_FUSION_DRONES", MRCLAM.parent / "drones"))
CAMERAS = Path(os.environ.get("DDF_FUSION_CAMERAS", MRCLAM.parent / "cameras"))
NAV2_BAG = Path(
    os.environ.get("DDF_FUSION_NAV2_BAG", MRCLAM.parent / "bags" / "nav2_turtlebot.mcap")
)
needs_mrclam = pytest.mark.data(MRCLAM / "set6", "DDF_FUSION_MRCLAM")
needs_ranges = pytest.mark.data(RANGES / "tiers.csv", "DDF_FUSION_RANGES")
needs_drones = pytest.mark.data(DRONES / "flight.csv", "DDF_FUSION_DRONES")
needs_cameras = pytest.mark.data(CAMERAS / "street.csv", "DDF_FUSION_CAMERAS")
needs_nav2_bag = pytest.mark.data(NAV2_BAG, "DDF_FUSION_NAV2_BAG")

DDF_FUSION = [sys.executable, "-m", "ddf_fusion"]


def run(*arguments, status=0, cwd=DATA, env=None):
    """Run a command, and check its exit status.

    Loading takes most of a short command's time, so it gets a process of its own only if it starts
    nodes or needs another environment.
    """
    words = list(map(str, arguments))
    if env or words[0] in ("launch", "demo"):
        result = subprocess.run(
            [*DDF_FUSION, *words], capture_output=True, text=True, timeout=300, cwd=cwd, env=env
        )
    else:
        result = run_here(*words, cwd=cwd)
    assert result.returncode == status, result.stderr
    assert "Traceback" not in result.stderr, result.stderr
    return result


def run_here(*words, cwd="."):
    """Run `python -m ddf_fusion` in this process."""
    out, err, before = StringIO(), StringIO(), Path.cwd()
    with ExitStack() as stack, redirect_stdout(out), redirect_stderr(err):
        stack.enter_context(patch.object(sys, "argv", ["ddf-fusion", *map(str, words)]))
        stack.enter_context(patch("gc.freeze"))
        for number in (signal.SIGTERM, signal.SIGHUP):
            stack.callback(signal.signal, number, signal.getsignal(number))
        stack.callback(os.chdir, before)
        os.chdir(cwd)
        with pytest.raises(SystemExit) as end:
            runpy.run_module("ddf_fusion", run_name="__main__")
    return subprocess.CompletedProcess(words, end.value.code or 0, out.getvalue(), err.getvalue())


def read_lines(path):
    """Return a JSON Lines file's records by time and robot."""
    records = map(json.loads, Path(path).read_text().splitlines())
    return {(record["time"], record["robot"]): record for record in records}


def assert_same_records(found, expected, tolerance):
    assert expected
    for key, record in expected.items():
        assert found[key].keys() == record.keys()
        for name, value in record.items():
            if name in ("robot", "variables", "group", "id", "unknown", "suspect"):
                assert found[key][name] == value
            elif name == "tracks":
                tracks = ({(t["group"], t["id"]): t for t in r[name]} for r in (found[key], record))
                ours, theirs = tracks
                assert ours.keys() == theirs.keys()
                if theirs:
                    assert_same_records(ours, theirs, tolerance)
            else:
                np.testing.assert_allclose(
                    found[key][name], value, rtol=0, atol=tolerance, err_msg=f"{key} {name}"
                )
