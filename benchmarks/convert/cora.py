"""`tiers` and `plaza2`, from the factor graphs that are published with the CORA solver.

MIT's Marine Robotics Group publishes them as `examples/data/tiers.pyfg` and `plaza2.pyfg` in
https://github.com/MarineRoboticsGroup/cora. TIERS, at the University of Turku, recorded the four
robots of `tiers`. J. Djugash and others, at Carnegie Mellon, recorded the one robot of `plaza2`.

No sensor is simulated. The vertices are the truth, and give the start poses. An odometry edge
becomes a speed and a turn rate from its first vertex's time to its second's; its sideways part is
dropped, and so is an edge between vertices of one time. The symbol `B7` is a pose of robot B,
and `L0` is beacon 0.
"""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from benchmarks.convert.text import LOG, TRUTH, cells, rounded, scenario_text, table
from ddf_fusion.errors import InputError, unknown
from ddf_fusion.files import read_text
from ddf_fusion.recordings.table import MAX_MEGABYTES

#: The fields after each keyword: a number (n), a pose (p), a beacon (b), or either of those (e).
_FIELDS = {
    "VERTEX_SE2": "npnnn",  # time, pose, x, y, heading
    "VERTEX_XY": "bnn",  # beacon, x, y
    "EDGE_SE2": "nppnnnnnnnnn",  # time, from, to, x, y, heading, the covariance's upper triangle
    "EDGE_RANGE": "npenn",  # time, from, to, range, variance
}
_MIN_DURATION = 1e-3
_SYMBOLS = {"p": r"[A-KM-Z]\d+", "b": r"L\d+", "e": r"[A-Z]\d+"}


def convert_tiers(path: Path) -> dict[str, str]:
    """Return the log, truth and scenario of four robots that range each other and one beacon."""
    graph = _read(path, robots="ABCD", beacons=1)
    robots = {}
    for index, robot in enumerate("ABCD"):
        own, *later = (f"pose{each}" for each in "ABCD"[index:])
        sensors = _sensors(own, [*later, "beacon0"], 0.002)
        robots[f"robot{robot}"] = {"variables": [own, *later], "sensors": sensors}
    scenario = {
        "dt": 0.1,
        "fusion": "pooled",
        "variables": graph.variables([2e-4, 2e-4, 5e-5]),
        "landmarks": {"beacon0": rounded(graph.beacons["L0"])},
        "robots": robots,
        "links": [[f"robot{one}", f"robot{other}"] for one, other in ("AB", "BC", "CD", "DA")],
    }
    comment = "Four robots range to each other and to one beacon."
    return graph.files("tiers", scenario_text(comment, scenario))


def convert_plaza2(path: Path) -> dict[str, str]:
    """Return the log, truth and scenario of one robot that maps four beacons."""
    graph = _read(path, robots="A", beacons=4)
    beacons = [_name(symbol) for symbol in sorted(graph.beacons)]
    beacon = {"model": "constant", "prior": {"mean": [0, 0], "variance": 1e4}}
    variables = graph.variables([2e-3, 2e-3, 2e-4]) | dict.fromkeys(beacons, beacon)
    robot = {"variables": list(variables), "sensors": _sensors("poseA", beacons, 0.25)}
    scenario = {
        "dt": 0.2,
        "fusion": "centralized",
        "variables": variables,
        "robots": {"robotA": robot},
    }
    comment = "One robot finds four beacons from ranges alone. Nobody knows where they are."
    return graph.files("plaza2", scenario_text(comment, scenario))


@dataclass
class _Graph:
    """Vertices by symbol, and each reading as its time and the rest of its row."""

    times: dict[str, float] = field(default_factory=dict)
    poses: dict[str, list[float]] = field(default_factory=dict)
    beacons: dict[str, list[float]] = field(default_factory=dict)
    readings: list[tuple[float, str]] = field(default_factory=list)

    def add(self, keyword: str, values: list[Any]) -> None:
        """Add one line. An edge must follow its vertices."""
        if keyword == "VERTEX_SE2":
            self.times[values[1]], self.poses[values[1]] = values[0], values[2:]
            return
        if keyword == "VERTEX_XY":
            self.beacons[values[0]] = values[1:]
            return
        time, first, second, *measured = values
        for symbol in (first, second):
            if symbol not in self.poses and symbol not in self.beacons:
                raise ValueError(f"no earlier line defines {symbol}")
        if keyword == "EDGE_RANGE":
            reading = f"radio,{_name(second)},{measured[0]:.4f},"
        else:
            time, duration = self.times[first], self.times[second] - self.times[first]
            if first[0] != second[0] or duration < 0:
                raise ValueError(f"{second} is not a later pose of the same robot as {first}")
            if duration < _MIN_DURATION:
                return
            velocity = measured[0] / duration, measured[2] / duration
            reading = f"wheels,{_name(first)},{cells(velocity, 5)}"
        self.readings.append((time, f"robot{first[0]},{reading}"))

    def variables(self, process_variance: list[float]) -> dict[str, Any]:
        """Return each robot's pose variable, which starts at its first vertex."""
        starts: dict[str, list[float]] = {}
        for symbol in sorted(self.times, key=self.times.__getitem__):
            starts.setdefault(_name(symbol), self.poses[symbol])
        return {
            name: {
                "model": "unicycle",
                "process_variance": process_variance,
                "prior": {"mean": rounded(pose), "variance": 1e-4},
            }
            for name, pose in sorted(starts.items())
        }

    def files(self, name: str, scenario: str) -> dict[str, str]:
        """Return the three files, timed from the first vertex."""
        start = min(self.times.values())
        log = (f"{time - start:.4f},{reading}" for time, reading in sorted(self.readings))
        truth = (
            f"{self.times[symbol] - start:.4f},{_name(symbol)},{cells(pose[:2], 4)}"
            for symbol, pose in self.poses.items()
        )
        return {
            f"{name}.csv": table(LOG, log),
            f"{name}.truth.csv": table(TRUTH, truth),
            f"{name}.yaml": scenario,
        }


def _read(path: Path, robots: str, beacons: int) -> _Graph:
    graph = _Graph()
    for number, line in enumerate(read_text(path, MAX_MEGABYTES).split("\n"), 1):
        if words := line.split():
            try:
                graph.add(words[0], _parse(*words))
            except ValueError as error:
                raise InputError(f"{path}:{number}: {error}") from None
    expected = [*robots, *(f"L{number}" for number in range(beacons))]
    found = sorted({symbol[0] for symbol in graph.poses}) + sorted(graph.beacons)
    if found != expected:
        raise InputError(
            f"{path}: expected the robots and beacons {', '.join(expected)}, "
            f"found {', '.join(found) or 'none'}"
        )
    if not graph.readings:
        raise InputError(f"{path}: it has no edges")
    return graph


def _parse(keyword: str, *words: str) -> list[Any]:
    if keyword not in _FIELDS:
        raise ValueError(unknown("keyword", keyword, _FIELDS))
    kinds = _FIELDS[keyword]
    if len(words) != len(kinds):
        raise ValueError(f"expected {len(kinds)} fields after {keyword}, found {len(words)}")
    values: list[Any] = []
    for kind, word in zip(kinds, words, strict=True):
        values.append(float(word) if kind == "n" else word)
        if not (math.isfinite(values[-1]) if kind == "n" else re.fullmatch(_SYMBOLS[kind], word)):
            raise ValueError(f"{word[:60]!r} is not valid in {keyword}")
    return values


def _name(symbol: str) -> str:
    return f"beacon{symbol[1:]}" if symbol[0] == "L" else f"pose{symbol[0]}"


def _sensors(pose: str, targets: list[str], variance: float) -> dict[str, Any]:
    return {
        "wheels": {"model": "odometry", "targets": [pose]},
        "radio": {"model": "range", "pose": pose, "targets": targets, "variance": variance},
    }
