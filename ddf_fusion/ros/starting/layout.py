"""Which processes make up a team. The launch files and `ddf-fusion launch` both start these."""

import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ddf_fusion.errors import InputError
from ddf_fusion.evaluation.beliefs import drawn_variables
from ddf_fusion.evaluation.step_data import preview_positions
from ddf_fusion.files import check_writable, scratch_file
from ddf_fusion.graph.linalg import Array
from ddf_fusion.recordings.bags import check_new_bag
from ddf_fusion.recordings.opening import open_recording
from ddf_fusion.recordings.prepared import save_prepared
from ddf_fusion.recordings.recording import Recording
from ddf_fusion.reporting.view.viewport import Viewport, prior_corners
from ddf_fusion.ros.starting.confinement import confinement_warnings
from ddf_fusion.scenario.scenario import Scenario
from ddf_fusion.simulation.radio import RadioRange

# Localhost discovery finds 32 processes at most, so the robots of a larger team share processes.
_MAX_ROBOT_PROCESSES = 20
_MAX_STAMP = 2**31 - 1


@dataclass(frozen=True)
class NodeSpec:
    """One process. A robot_node's `arguments` name the robots that it runs."""

    executable: str
    parameters: Mapping[str, Any]
    arguments: tuple[str, ...] = ()


@dataclass(frozen=True)
class Run:
    """How to run a team. With no `steps`, the scenario or the log says; 0 is until stopped."""

    steps: int | None = None
    seed: int = 0
    speed: float = 1.0
    log: Path | None = None
    truth: Path | None = None
    out: Path | None = None
    record: Path | None = None


def team_nodes(
    scenario: Scenario, run: Run, warn: Callable[[Iterable[str]], None]
) -> list[NodeSpec]:
    """Check all the input, and return the robots' processes, the simulator's and the monitor's."""
    steps = scenario.steps if run.steps is None else run.steps
    prepared, recording = None, None
    if RadioRange.of(scenario) is not None and run.log is not None:
        raise (scenario.location / "radio_range").error(
            "nodes that play a log have no radio range; remove the key, or use the command replay"
        )
    if run.log is not None:
        recording = open_recording(run.log, scenario, run.truth)
        warn(recording.warnings)
        save_prepared(recording, prepared := scratch_file("recording.npz"))
        scenario, steps = recording.scenario, min(run.steps or recording.steps, recording.steps)
    elif run.truth is not None:
        raise InputError(f"{run.truth}: truth goes with a log; the simulator has its own")
    scenario.require_landmarks()
    if max(-scenario.timeline.start, scenario.timeline.time(steps)) > _MAX_STAMP:
        raise scenario.location.error(f"ROS stamps end at {_MAX_STAMP} s, and this run goes beyond")
    if run.out is not None:
        check_writable(run.out)
    if run.record is not None:
        check_new_bag(run.record)
    warn(confinement_warnings(os.environ))

    visited = (
        _recorded_bounds(recording) if recording else preview_positions(scenario, steps, run.seed)
    )
    view = {"view": str(Viewport.of(scenario, visited))}
    shared = {
        "scenario": _path(Path(scenario.location.file)),
        "overrides": json.dumps(_overrides(scenario, recording is not None)),
        "lockstep": True,
    }
    recorded = {"log": _path(run.log), "prepared": _path(prepared)}
    feed = {**shared, **recorded, "steps": steps, "speed": run.speed}
    outputs = {"truth": _path(run.truth), "out": _path(run.out), "record": _path(run.record)}
    if not (robots := scenario.launched):
        raise (scenario.location / "simulated").error("no robot is ever running")
    each = -(-len(robots) // _MAX_ROBOT_PROCESSES)
    return [
        *(
            NodeSpec("robot_node", shared | view, _robot_arguments(robots[i : i + each]))
            for i in range(0, len(robots), each)
        ),
        NodeSpec("simulator_node", {**feed, "seed": run.seed}),
        NodeSpec("monitor_node", {**feed, **outputs, **view}),
    ]


def robot_node(robot: str, parameters: Mapping[str, Any]) -> NodeSpec:
    """Return the process of one deployed robot. With no name, it takes its namespace's."""
    return NodeSpec("robot_node", parameters, _robot_arguments(filter(None, [robot])))


def _overrides(scenario: Scenario, is_recorded: bool) -> Mapping[str, Any]:
    """The nodes of an open team load only its file, so they are told a recording's robots."""
    if scenario.open is None or not is_recorded:
        return scenario.overrides
    robots = {robot: {"running": spans} for robot, spans in scenario.open.running.items()}
    others = dict.fromkeys(scenario.open.default.document.get("simulated", ()))
    return {**scenario.overrides, "simulated": others | robots}


def _recorded_bounds(recording: Recording) -> Iterator[Array]:
    """Yield the bounds of the truth that is drawn, and the priors of the variables with none."""
    scenario, truth = recording.scenario, recording.truth
    drawn = drawn_variables(scenario)
    for name, track in truth.items():
        if name in drawn or scenario.group_of(name):
            yield from (track.positions.min(axis=0), track.positions.max(axis=0))
    yield from prior_corners(scenario, (name for name in drawn if name not in truth))


def _robot_arguments(robots: Iterable[str]) -> tuple[str, ...]:
    return tuple(f"--robot={robot}" for robot in robots)


def _path(path: Path | None) -> str:
    return "" if path is None else str(path.absolute())
