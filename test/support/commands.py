"""Runs the command line as a user does, and reads what it writes."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[2]
DATA = ROOT / "test" / "data"
MRCLAM = Path(os.environ.get("DDF_FUSION_MRCLAM", ROOT.parent / "shared" / "mrclam"))
needs_mrclam = pytest.mark.skipif(
    not (MRCLAM / "set6").is_dir(),
    reason="the MRCLAM data is not ours to ship; set DDF_FUSION_MRCLAM to its folder",
)
RANGES = Path(os.environ.get("DDF_FUSION_RANGES", MRCLAM.parent / "ranges"))
needs_ranges = pytest.mark.skipif(
    not (RANGES / "tiers.csv").is_file(),
    reason="the TIERS and Plaza data are not ours to ship; set DDF_FUSION_RANGES to their folder",
)
CAMERAS = Path(os.environ.get("DDF_FUSION_CAMERAS", MRCLAM.parent / "cameras"))
needs_cameras = pytest.mark.skipif(
    not (CAMERAS / "street.csv").is_file(),
    reason="the CMC and UCY data are not ours to ship; set DDF_FUSION_CAMERAS to their folder",
)
NAV2_BAG = Path(
    os.environ.get("DDF_FUSION_NAV2_BAG", MRCLAM.parent / "bags" / "nav2_turtlebot.mcap")
)
needs_nav2_bag = pytest.mark.skipif(
    not NAV2_BAG.is_file(),
    reason="the Nav2 bag from evo's test data is not ours to ship; set DDF_FUSION_NAV2_BAG to it",
)

DDF_FUSION = [sys.executable, "-m", "ddf_fusion"]


def run(*arguments, status=0, timeout=300, **options):
    result = subprocess.run(
        [*DDF_FUSION, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=timeout,
        cwd=DATA,
        **options,
    )
    assert result.returncode == status, result.stderr
    assert "Traceback" not in result.stderr, result.stderr
    return result


def read_lines(path):
    """Return a JSON Lines file's records by time and robot."""
    records = map(json.loads, Path(path).read_text().splitlines())
    return {(record["time"], record["robot"]): record for record in records}


def assert_same_records(found, expected, tolerance):
    assert expected
    for key, record in expected.items():
        assert found[key].keys() == record.keys()
        for name, value in record.items():
            if name in ("robot", "variables", "group", "id"):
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
