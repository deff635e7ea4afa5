"""Tracking people in the public recordings whose folder DDF_FUSION_CAMERAS names."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import numpy as np

from ddf_fusion.evaluation.replay import replay
from ddf_fusion.evaluation.track_scores import TrackScore
from ddf_fusion.fusion.types.estimates import Estimate
from ddf_fusion.graph.linalg import Array
from ddf_fusion.recordings.opening import Recording, open_recording
from ddf_fusion.reporting.tables import Table
from ddf_fusion.scenario.loading import load_scenario
from ddf_fusion.simulation.network import Faults

# Two posts' tracks are of one walker if each is its nearest, and within this many metres of it.
_SAME = 0.5


def room(folder: Path, log: str, rule: str = "pooled") -> Recording:
    """Open a log such as cmc2.fairmot with `four_cameras`."""
    truth = folder / f"{log.partition('.')[0]}.truth.csv"
    return open_recording(folder / f"{log}.csv", load_scenario("four_cameras", fusion=rule), truth)


def room_scores(recording: Recording, loss: float = 0.0) -> list[TrackScore]:
    """Return each camera's score."""
    return list(replay(recording, faults=Faults(loss=loss)).scoreboard.groups.values())


@dataclass
class Street:
    """Each post's score on its own detector's strip, and whether neighbours' names agree."""

    recording: Recording
    scores: dict[str, TrackScore] = field(default_factory=dict)
    agreements: list[bool] = field(default_factory=list)
    last: Sequence[Estimate] = ()

    @classmethod
    def replayed(cls, folder: Path) -> "Street":
        """Replay the street."""
        scenario = load_scenario(folder / "street.yaml")
        street = cls(open_recording(folder / "street.csv", scenario, folder / "street.truth.csv"))
        replay(street.recording, street._add)
        return street

    def _add(self, estimates: Sequence[Estimate]) -> None:
        scenario, self.last = self.recording.scenario, estimates
        truth = self.recording.true_positions(estimates[0].time)
        tracks = [{t.id: scenario.track_position(t) for t in e.tracks or ()} for e in estimates]
        for estimate, own in zip(estimates, tracks, strict=True):
            strip = scenario.detectors[estimate.robot, "detector", "people"].view(None)
            self.scores.setdefault(estimate.robot, TrackScore()).add(
                {name: at for name, at in truth.items() if strip.depth(at[None]) >= 0},
                {name: t for name, t in own.items() if strip.depth(t[0][None]) >= 0},
            )
        for at in truth.values():
            names = [_nearest(own, at) for own in tracks]
            self.agreements += [a == b for a, b in pairwise(names) if a and b]


def _nearest(tracks: Mapping[str, tuple[Array, Array]], at: Array) -> str | None:
    distances = {name: np.hypot(*(mean - at)) for name, (mean, _) in tracks.items()}
    return min((n for n in tracks if distances[n] < _SAME), key=distances.__getitem__, default=None)


def _row(case: str, scores: Sequence[TrackScore]) -> dict[str, str]:
    def span(values: list[float], digits: int = 1) -> str:
        return " to ".join(dict.fromkeys(f"{v:.{digits}f}" for v in (min(values), max(values))))

    return {
        "case": case,
        "MOTA": span([100 * s.mota for s in scores]),
        "IDF1": span([100 * s.idf1 for s in scores]),
        "error (m)": span([s.error for s in scores], 3),
        "NEES": span([s.nees for s in scores]),
        "inside (%)": span([100 * s.coverage for s in scores], 0),
    }


def run() -> Iterator[Table]:
    """Replay the room's three logs, and the street."""
    folder = Path(os.environ["DDF_FUSION_CAMERAS"])
    logs = "cmc1.fairmot", "cmc2.fairmot", "cmc2.frcnn"
    rows = [_row(log, room_scores(room(folder, log))) for log in logs]
    rows.append(_row(f"{logs[1]}, 30 % lost", room_scores(room(folder, logs[1]), 0.3)))
    rows.append(_row(f"{logs[1]}, each alone", room_scores(room(folder, logs[1], "none"))))
    street = Street.replayed(folder)
    scores = list(street.scores.values())
    note = (
        f"In the street, the mean MOTA is {np.mean([s.mota for s in scores]):.1%}, the mean error "
        f"{np.mean([s.error for s in scores]):.3f} m, {np.mean(street.agreements):.1%} of names "
        f"agree, and the last post's offset is {street.last[-1].mean.round(3)}."
    )
    yield Table("Tracking people", [*rows, _row("street", scores)], note)
