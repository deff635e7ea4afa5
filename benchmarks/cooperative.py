"""Cooperative localization on the MRCLAM recording whose folder DDF_FUSION_MRCLAM names."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ddf_fusion.evaluation.replay import replay
from ddf_fusion.fusion.types.estimates import Estimate
from ddf_fusion.recordings.opening import Recording, open_recording
from ddf_fusion.reporting.tables import Table
from ddf_fusion.scenario.loading import load_scenario, with_overrides
from ddf_fusion.simulation.network import Faults
from ddf_fusion.simulation.radio import Outages

_OTHERS = [f"pose{number}" for number in range(2, 6)]
_ANYWHERE = {"prior": {"mean": [0, 0, 0], "variance": [100, 100, 10]}}


@dataclass(frozen=True)
class Case:
    """One way to run `mrclam_cooperative`."""

    rule: str = "pooled"
    loss: float = 0.0
    landmarks: bool = True
    starts_known: bool = True

    def open(self, folder: Path) -> Recording:
        """Open a recording with this case's scenario."""
        blind = {"robot1": {"sensors": {"camera": {"targets": _OTHERS}}}}
        robots = {} if self.landmarks else blind
        recording = open_recording(
            folder, load_scenario("mrclam_cooperative", fusion=self.rule, robots=robots)
        )
        if not self.starts_known:
            vague = dict.fromkeys(_OTHERS, _ANYWHERE)
            recording.scenario = with_overrides(recording.scenario, variables=vague)
        return recording


@dataclass(frozen=True)
class Result:
    """Scores of each robot's estimate of its own position. The worst includes unknown poses."""

    rmse: float
    inside: float
    unknown_at_the_end: frozenset[str]
    worst_deviations: float
    #: In how many estimates a robot's own pose was unknown.
    own_unknown: int


def score(recording: Recording, loss: float = 0.0, is_down: Outages | None = None) -> Result:
    """Replay a recording, and pool the robots' scores."""
    worst, unknown = 0.0, 0

    def watch(estimates: Sequence[Estimate]) -> None:
        nonlocal worst, unknown
        truth = recording.true_positions(estimates[0].time)
        for estimate in estimates:
            own = recording.scenario.poses_of(estimate.robot)
            unknown += bool(own & estimate.unknown)
            for name in truth.keys() & own:
                mean, covariance = recording.scenario.position_of(estimate, name)
                miss = mean - truth[name]
                worst = max(worst, float(miss @ np.linalg.solve(covariance, miss)))

    scores = replay(
        recording, watch, faults=Faults(loss=loss, is_down=is_down)
    ).scoreboard.scores.values()
    distances = np.concatenate([each.pose.distances for each in scores])
    return Result(
        float(np.sqrt(np.mean(distances**2))),
        sum(each.pose.inside for each in scores) / len(distances),
        frozenset().union(*(each.last.unknown for each in scores)),
        float(np.sqrt(worst)),
        unknown,
    )


def run() -> Iterator[Table]:
    """Replay each case."""
    folder = Path(os.environ["DDF_FUSION_MRCLAM"]) / "set6"
    cases = {
        "each robot alone": Case("none"),
        "pooled": Case(),
        "30 % of messages lost": Case(loss=0.3),
        "no landmarks at all": Case(landmarks=False),
        "robots 2 to 5 start anywhere": Case(starts_known=False),
    }
    rows = []
    for name, case in cases.items():
        result = score(case.open(folder), case.loss)
        rows.append(
            {
                "case": name,
                "team RMSE (m)": f"{result.rmse:.3f}",
                "inside 95 %": f"{result.inside:.1%}",
                "worst miss (standard deviations)": f"{result.worst_deviations:.1f}",
            }
        )
    yield Table("Each robot's own position in MRCLAM recording 6", rows)
