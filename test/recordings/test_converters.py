"""The converters from published recordings. Every small input here is made up."""

import csv
import subprocess
import sys
from importlib import import_module
from unittest.mock import patch

import numpy as np
import pytest
import yaml

from ddf_fusion.recordings.opening import open_recording
from ddf_fusion.scenario.loading import load_scenario
from support.commands import MRCLAM, ROOT, needs_mrclam

COVARIANCE = "1 0 0 1 0 1"
PLAZA = f"""\
VERTEX_SE2 50.0 A0 1 2 0.25
VERTEX_SE2 50.5 A1 2 2 0.5
VERTEX_SE2 50.5 A2 2 2 0.5
VERTEX_XY L0 0 0
VERTEX_XY L1 0 9
VERTEX_XY L2 9 0
VERTEX_XY L3 9 9
EDGE_SE2 50.6 A0 A1 1 0.1 0.25 {COVARIANCE}
EDGE_SE2 50.7 A1 A2 1 0.1 0.25 {COVARIANCE}
EDGE_RANGE 50.4 A1 L2 7.5 0.3
"""
MOCAP = "timestamp," + ",".join(
    [f"pose.position.{axis}" for axis in "xyz"] + [f"pose.orientation.{c}" for c in "xyzw"]
)
# Each drone faces along y, and flies that way at 1 m/s. The sample at 50 s is a glitch.
PATH = "".join(f"\n{t},{9 if t == 50 else 2},{t},1,0,0,1,1" for t in range(220))
RANGES = "range,from_id,to_id,timestamp\n3,10,20,2\n4,10,0,3\n5,20,0,4\n6,30,10,0.5\n"
HEIGHTS = "timestamp,range" + "".join(f"\n{1 + n},{0.2 + n / 100}" for n in range(20))
FLIGHT = {
    "config/uwb/anchors.yaml": '"0": {"0": "[1, 2, 3]"}',
    "config/uwb/tags.yaml": "".join(f'ifo00{n}: {{"{n}0": "[0.1, 0, 0]"}}\n' for n in "123"),
    "config/height/bias.yaml": "".join(f'ifo00{n}: "-0.{n}"\n' for n in "123"),
    **{f"ifo00{n}/mocap.csv": MOCAP + PATH for n in "123"},
    **{f"ifo00{n}/uwb_range.csv": RANGES for n in "123"},
    **{f"ifo00{n}/height.csv": HEIGHTS for n in "123"},
}


@pytest.fixture
def convert(tmp_path, monkeypatch):
    """Run the command in this process on a text, or a folder of texts, and return its output."""
    monkeypatch.syspath_prepend(ROOT)
    main = import_module("benchmarks.convert.__main__").main

    def run(dataset, text):
        source, out = tmp_path / "source", tmp_path / "out"
        for name, content in text.items() if isinstance(text, dict) else [("", text)]:
            (source / name).parent.mkdir(parents=True, exist_ok=True)
            (source / name).write_text(content)
        with patch.object(sys, "argv", ["convert", dataset, str(source), str(out)]):
            main()
        return out

    return run


def rows(path):
    return path.read_text().splitlines()[1:]


def opened(folder, name):
    scenario = load_scenario(folder / f"{name}.yaml")
    return open_recording(folder / f"{name}.csv", scenario, folder / f"{name}.truth.csv")


def names_and_numbers(path, names):
    """Return a table's header with its first columns, and the others, in a canonical order."""
    header, *body = csv.reader(path.read_text().splitlines())
    body.sort(key=lambda row: (row[:names], [float(cell) for cell in row[names:]]))
    labels = [header, *(row[:names] for row in body)]
    return labels, np.array([row[names:] for row in body], float)


@needs_mrclam
def test_mrclam_gives_the_files_that_the_benchmarks_read(tmp_path):
    command = [sys.executable, "-m", "benchmarks.convert", "mrclam", MRCLAM / "set6", tmp_path]
    subprocess.run(command, cwd=ROOT, check=True, timeout=300)
    for case in ("tracking", "late_starts"):
        ours, theirs = ((folder / f"{case}.yaml").read_text() for folder in (tmp_path, MRCLAM))
        assert yaml.safe_load(ours) == yaml.safe_load(theirs)
        for name, names in ((f"{case}.csv", 4), (f"{case}.truth.csv", 2)):
            ours, theirs = (names_and_numbers(each / name, names) for each in (tmp_path, MRCLAM))
            assert ours[0] == theirs[0]
            np.testing.assert_allclose(ours[1][:, :2], theirs[1][:, :2], rtol=0, atol=1.1e-4)
            np.testing.assert_allclose(ours[1][:, 2:], theirs[1][:, 2:], rtol=0, atol=1.1e-6)


def test_edges_become_velocities_and_ranges(convert):
    out = convert("plaza2", PLAZA)
    assert rows(out / "plaza2.csv") == [
        "0.0000,robotA,wheels,poseA,2.00000,0.50000",
        "0.4000,robotA,radio,beacon2,7.5000,",
    ]
    assert rows(out / "plaza2.truth.csv")[0] == "0.0000,poseA,1.0000,2.0000"
    assert "mean: [1.0, 2.0, 0.25]" in (out / "plaza2.yaml").read_text()
    assert len(opened(out, "plaza2").measurements) == 2


def test_a_range_between_robots_belongs_to_the_first(convert):
    vertices = "".join(f"VERTEX_SE2 {9 - n} {name}5 {n} 0 0\n" for n, name in enumerate("ABCD"))
    out = convert("tiers", vertices + "VERTEX_XY L0 3 4\nEDGE_RANGE 8.5 B5 D5 2 0.1\n")
    assert rows(out / "tiers.csv") == ["2.5000,robotB,radio,poseD,2.0000,"]
    assert len(opened(out, "tiers").measurements) == 1


def test_the_street_has_real_walkers_and_simulated_detectors(convert):
    walkers = "".join(
        f"{3 + 10 * step} 1 -1 0 -2 0 0 0\n{3 + 10 * step} 2 6 0 12 0 0 0\n" for step in range(510)
    )
    out = convert("street", walkers)
    truth, log = rows(out / "street.truth.csv"), rows(out / "street.csv")
    assert truth[-2:] == ["199.60,people/1,0.0000,0.0000", "199.60,people/2,14.0000,7.0000"]
    assert len(opened(out, "street").measurements) == 4 * 500

    last = [row.split(",")[4:] for row in log if "post4" in row and not row.endswith(",")]
    errors = np.array(last, float) - (14, 7) - (0.003, 0.753)
    near = np.hypot(*errors.T) < 0.4
    assert near.sum() / 500 == pytest.approx(0.85, abs=0.05)
    assert (~near).sum() / 500 == pytest.approx(0.5, abs=0.1)
    assert errors[near].mean(axis=0) == pytest.approx([0, 0], abs=0.02)
    assert errors[near].std(axis=0) == pytest.approx([0.1, 0.1], abs=0.02)
    assert rows(convert("street", walkers) / "street.csv") == log


def test_the_flight_has_real_ranges_and_simulated_odometry(convert):
    out = convert("flight", FLIGHT)
    log = rows(out / "flight.csv")
    assert [row.rstrip(",") for row in log if "vio" not in row] == [
        "1.000,drone1,uwb10,tag20,3.0000",
        "2.000,drone1,uwb10,anchor0,4.0000",
        "15.000,drone1,altimeter,pose1,0.4500",
        "15.000,drone2,altimeter,pose2,0.5500",
        "15.000,drone3,altimeter,pose3,0.6500",
    ]
    assert "49.0,pose1,2.0000,50.0000,1.0000" in rows(out / "flight.truth.csv")
    assert len(opened(out, "flight").measurements) == len(log)
    scenario = load_scenario(out / "flight_no_anchors.yaml")
    assert len(open_recording(out / "flight_no_anchors.csv", scenario).measurements) == len(log) - 1

    poses = np.array([row.split(",")[4:] for row in log if "drone2,vio" in row], float)
    moves = np.diff(poses[:, 0] + 1j * poses[:, 1]) * np.exp(-1j * poses[:-1, 5])
    assert not poses[0, [0, 1, 2, 5]].any()
    assert moves.mean() == pytest.approx(0.1, abs=0.002)
    assert moves.real.var() == pytest.approx(2.5e-4, rel=0.1)
    assert np.diff(poses[:, 5]).var() == pytest.approx(1e-5, rel=0.1)


@pytest.mark.parametrize(
    ("dataset", "text", "message"),
    [
        ("mrclam", "", "expected the folder of an MRCLAM recording"),
        ("tiers", PLAZA, "expected the robots and beacons A, B, C, D, L0, found A, L0, L1"),
        ("plaza2", "", "found none"),
        ("plaza2", PLAZA.partition("EDGE")[0], "it has no edges"),
        ("plaza2", PLAZA + "VERTEX_SE3 1", "source:11: unknown keyword"),
        ("plaza2", PLAZA + "EDGE_RANGE 51 A1 L2", "source:11: expected 5 fields"),
        ("plaza2", PLAZA + "EDGE_RANGE 51 A1 L2 nan 1", "'nan' is not valid"),
        ("plaza2", PLAZA + "EDGE_RANGE 51 L1 L2 1 1", "'L1' is not valid"),
        ("plaza2", PLAZA + "EDGE_RANGE 51 A9 L2 1 1", "no earlier line defines A9"),
        ("plaza2", PLAZA + f"EDGE_SE2 51 A1 A0 1 0 0 {COVARIANCE}", "A0 is not a later pose"),
        ("street", "1 1 2 3", "source:1: expected 8 numbers"),
        ("street", "1 1 0 0 0 0 0 0\n11 1 nan 0 0 0 0 0", "a NaN or infinite value"),
        ("street", "1 1 0 0 0 0 0 0\n7 1 0 0 0 0 0 0", "expected frames that are 10 apart"),
        ("flight", {"notes": ""}, "mocap.csv: cannot read it"),
        ("flight", FLIGHT | {"ifo001/mocap.csv": MOCAP}, "it has no rows"),
        ("flight", FLIGHT | {"ifo001/mocap.csv": MOCAP + "\n1,0,0,0,0,0,0,1"}, "expected poses"),
        ("flight", FLIGHT | {"ifo002/height.csv": "time,range\n1,2"}, "csv:2: expected numbers"),
        ("flight", FLIGHT | {"config/uwb/tags.yaml": "[]"}, "not all as MILUV has them"),
        ("flight", {k: v for k, v in FLIGHT.items() if "config" not in k}, "MILUV's config/uwb"),
    ],
    ids=lambda value: value[-20:].strip() if isinstance(value, str) else "folder",
)
def test_a_bad_source_gets_an_error_and_no_files(convert, tmp_path, capsys, dataset, text, message):
    with pytest.raises(SystemExit, match="2"):
        convert(dataset, text)
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
