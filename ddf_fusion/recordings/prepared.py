"""Caches a validated recording in a NumPy file, so that other processes need not parse it.

It lives only as long as one launch, so its layout may change freely.
"""

from pathlib import Path
from typing import Any

import numpy as np

from ddf_fusion.graph.linalg import Array
from ddf_fusion.interfaces.sensors.inputs import measurement_of
from ddf_fusion.recordings.recording import Recording, TrueTrack
from ddf_fusion.scenario.scenario import Scenario


def save_prepared(recording: Recording, path: Path) -> None:
    """Write the measurements and the truth."""
    rows, keys = recording.measurements, dict[tuple[str, str, str], int]()
    arrays: dict[str, Any] = {
        "time": [m.time for m in rows],
        "key": [keys.setdefault((m.robot, m.sensor, m.target), len(keys)) for m in rows],
        "keys": list(keys),
        **_pack("value", [m.value for m in rows]),
        **_pack("covariance", [m.covariance for m in rows]),
        "tracked": list(recording.truth),
    }
    for number, track in enumerate(recording.truth.values()):
        arrays |= {f"positions {number}": track.positions, f"times {number}": track.times}
    with path.open("wb") as file:
        np.savez(file, **arrays)


def load_measurements(path: Path, scenario: Scenario) -> Recording:
    """Return the recording without its truth."""
    with np.load(path) as arrays:
        keys = arrays["keys"].tolist()
        columns = (
            arrays["time"].tolist(),
            arrays["key"].tolist(),
            np.split(arrays["value"], arrays["value ends"][:-1]),
            np.split(arrays["covariance"], arrays["covariance ends"][:-1]),
        )
    rows = [
        measurement_of(time, keys[key], value, covariance)
        for time, key, value, covariance in zip(*columns, strict=True)
    ]
    return Recording(scenario, rows)


def load_truth(path: Path, scenario: Scenario) -> Recording:
    """Return the recording without its measurements."""
    with np.load(path) as arrays:
        truth = {
            name: TrueTrack(arrays[f"positions {number}"], arrays[f"times {number}"])
            for number, name in enumerate(arrays["tracked"].tolist())
        }
    return Recording(scenario, [], truth)


def _pack(name: str, parts: list[Array | None]) -> dict[str, Array]:
    flat = [np.zeros(0) if part is None else np.ravel(part) for part in parts]
    return {name: np.concatenate(flat), f"{name} ends": np.cumsum([len(part) for part in flat])}
