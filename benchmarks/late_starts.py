"""Real robots that switch on one by one, listed in one file and as an open team.

DDF_FUSION_MRCLAM names the folder.
"""

import os
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import yaml

from ddf_fusion.evaluation.replay import replay
from ddf_fusion.evaluation.scoring import Errors
from ddf_fusion.recordings.opening import open_recording
from ddf_fusion.reporting.tables import Table
from ddf_fusion.scenario.loading import load_scenario, with_files
from ddf_fusion.scenario.scenario import Scenario
from ddf_fusion.simulation.network import Faults

_LOSS = 0.2


def errors(folder: Path, is_open: bool, seed: int = 0) -> dict[str, Errors]:
    """Return each robot's errors in its own position, while that is known."""
    file = folder / "late_starts.yaml"
    scenario = _opened(yaml.safe_load(file.read_text())) if is_open else load_scenario(file)
    recording = open_recording(file.with_suffix(".csv"), scenario, file.with_suffix(".truth.csv"))
    scores = replay(recording, faults=Faults(loss=_LOSS, seed=seed)).scoreboard.scores
    return {robot: score.pose for robot, score in scores.items()}


def _opened(listed: dict[str, Any]) -> Scenario:
    """Give robot1 a file with its prior and the landmarks, and all the others one without."""

    def profile(robot: str, has_prior: bool) -> dict[str, Any]:
        pose = listed["variables"][f"{robot}_pose"]
        wheels, camera = listed["robots"][robot]["sensors"].values()
        landmarks = [name for name in camera["targets"] if name in listed["landmarks"]]
        own = {
            "pose": {key: value for key, value in pose.items() if has_prior or key != "prior"},
            "sensors": {
                "wheels": wheels | {"targets": ["self"]},
                "camera": camera | {"pose": "self", "targets": ["teammates", *landmarks]},
            },
        }
        return {"team": "mrclam", "dt": listed["dt"], "landmarks": listed["landmarks"], "self": own}

    with TemporaryDirectory() as folder:
        (first := Path(folder) / "robot1.yaml").write_text(yaml.safe_dump(profile("robot1", True)))
        return with_files(load_scenario(profile("robot2", False)), {"robot1": first})


def run() -> Iterator[Table]:
    """Replay both teams."""
    folder = Path(os.environ["DDF_FUSION_MRCLAM"])
    rows = [
        {"team": name}
        | {r: f"{e.rmse:.3f} m, {e.coverage:.1%}" for r, e in errors(folder, is_open).items()}
        for name, is_open in (("listed", False), ("open", True))
    ]
    yield Table(f"Pose RMSE and share inside the ellipse, with {_LOSS:.0%} loss", rows)
