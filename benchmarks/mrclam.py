"""Every rule on the MRCLAM recording whose folder DDF_FUSION_MRCLAM names, and its picture."""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import matplotlib

from benchmarks import PICTURES
from ddf_fusion.evaluation.replay import replay
from ddf_fusion.evaluation.series import Snapshot
from ddf_fusion.fusion.rules import RULES
from ddf_fusion.recordings.opening import open_recording
from ddf_fusion.reporting import figures
from ddf_fusion.reporting.tables import Table, score_table
from ddf_fusion.scenario.loading import load_scenario
from ddf_fusion.scenario.scenario import Scenario

_STRETCH = slice(150, 450)


def row(source: str, log: Path, truth: Path | None, rule: str) -> dict[str, str]:
    """Replay one rule, and put its robots' scores side by side."""
    recording = open_recording(log, load_scenario(source, fusion=rule), truth)
    drawn = rule == "federated" and truth is None
    result = replay(recording, for_figures=drawn)
    if drawn:
        _draw(recording.scenario, result.history.snapshots, PICTURES / f"{source}.png")
    table = score_table(result.scoreboard)
    scores = [
        h for h in table.headings if h not in ("robot", "steps") and not h.startswith("final")
    ]
    return {"rule": rule} | {
        heading: _joined([r[heading] for r in table.rows]) for heading in scores
    }


def _draw(scenario: Scenario, moments: Sequence[Snapshot], file: Path) -> None:
    """Draw the targets alone, and of moving ones only a stretch that the eye can follow."""
    names = sorted(scenario.targets)
    if any(scenario.variables[name].motion.moves for name in names):
        moments = moments[_STRETCH]
    with matplotlib.rc_context(figures.STYLE):
        figure = figures.paths(scenario, moments, names)
        figure.set_size_inches(5.5, 5.5)
        figure.savefig(file, dpi=80)


def _joined(cells: Sequence[str]) -> str:
    return cells[0] if len(set(cells)) == 1 else " / ".join(cells).replace(" % /", " /")


def run() -> Iterator[Table]:
    """Replay the three uses of the recording."""
    folder = Path(os.environ["DDF_FUSION_MRCLAM"])
    cases = {
        "World-frame sightings": (
            str(folder / "tracking.yaml"),
            folder / "tracking.csv",
            folder / "tracking.truth.csv",
        ),
        "Tracking from raw data": ("mrclam_tracking", folder / "set6", None),
        "Mapping from raw data": ("mrclam_mapping", folder / "set6", None),
    }
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for title, case in cases.items():
            yield Table(title, list(pool.map(partial(row, *case), RULES)))
