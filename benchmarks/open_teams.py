"""What one robot of an open team spends: by the team's size, and as robots come and go."""

import gc
import sys
from collections.abc import Iterator, Mapping
from statistics import mean, median
from time import process_time
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from ddf_fusion import Agent, Measurement, load_scenario, make_agent
from ddf_fusion.interfaces.wire.traffic import serialised_size
from ddf_fusion.reporting.tables import Table

_DT, _SPACING, _SPEED = 0.1, 4.0, 0.5
_NOISE = np.array([0.1, 0.02])
# The steps that a team takes to settle, and those that are then measured.
_SETTLING, _MEASURED = 30, 20
# Ten robots at a time each stay for a second, beside one that stays throughout.
_ROBOTS, _AT_A_TIME, _STAY, _HISTORY = 1000, 10, 10, 3.0


class Abreast:
    """Robots drive abreast in numbered lanes, and each sights those in the two beside its own.

    The robot in lane 0 has GPS. It is the one that is measured.
    """

    def __init__(self, **keys: Any) -> None:
        self._keys, self._random = keys, np.random.default_rng(0)
        self.step = 0
        self.lanes: dict[int, Agent] = {}

    def start(self, lane: int, name: str) -> None:
        """Switch a robot on, in place of the one that had its lane."""
        prior = {"mean": [self._x, _SPACING * lane, 0], "variance": 0.01}
        camera = {"pose": "self", "targets": ["teammates"], "variance": (_NOISE**2).tolist()}
        sensors: dict[str, Any] = {
            "wheels": {"model": "odometry", "targets": ["self"]},
            "camera": {"model": "range_bearing", **camera},
        }
        if not lane:
            sensors["gps"] = {"model": "position", "targets": ["self"], "variance": 0.25}
        pose = {"model": "unicycle", "process_variance": 1e-4, "prior": prior}
        profile = {"team": "abreast", "dt": _DT, "self": {"pose": pose, "sensors": sensors}}
        self.lanes[lane] = make_agent(load_scenario(profile | self._keys), name, start=self.step)

    def run(self) -> Mapping[str, float]:
        """Take a step. Return the first robot's seconds, and the bytes that it sent and heard."""
        first, cost = self.lanes[0], dict.fromkeys(("seconds", "sent", "heard"), 0.0)

        def call(agent: Agent, method: str, *arguments: Any) -> Any:
            began = process_time()
            result = getattr(agent, method)(*arguments)
            cost["seconds"] += (process_time() - began) * (agent is first)
            return result

        for lane, agent in self.lanes.items():
            for measurement in self._measurements(lane):
                call(agent, "observe", measurement)
            call(agent, "advance", self.step)
        for deadline in (False, True):
            sent = [(a, m) for a in self.lanes.values() for m in call(a, "outbox", deadline)]
            for sender, message in sent:
                cost["sent" if sender is first else "heard"] += serialised_size(message)
                for agent in self.lanes.values():
                    call(agent, "receive", message)
        call(first, "estimate")
        self.step += 1
        return cost

    @property
    def _x(self) -> float:
        return _SPEED * _DT * self.step

    def _measurements(self, lane: int) -> Iterator[Measurement]:
        time, name, noise = self.step * _DT, self.lanes[lane].role.name, self._random.normal
        yield Measurement(time, name, "wheels", f"{name}_pose", np.array([_SPEED, 0.0]))
        if not lane:
            yield Measurement(time, name, "gps", f"{name}_pose", noise([self._x, 0], 0.5))
        for side in (-1, 1):
            if (other := self.lanes.get(lane + side)) is not None:
                value = noise([_SPACING, side * np.pi / 2], _NOISE)
                yield Measurement(time, name, "camera", f"{other.role.name}_pose", value)


def by_size(robots: int) -> dict[str, str]:
    """Every robot hears every other."""
    team = Abreast()
    for lane in range(robots):
        team.start(lane, f"r{lane}")
    costs = [team.run() for _ in range(_SETTLING + _MEASURED)][_SETTLING:]
    return {
        "robots": str(robots),
        "step (ms)": f"{1e3 * median(cost['seconds'] for cost in costs):.1f}",
        "bytes sent": f"{mean(cost['sent'] for cost in costs):.0f}",
        "bytes heard": f"{mean(cost['heard'] for cost in costs):.0f}",
    }


def turnover() -> Iterator[dict[str, str]]:
    """Yield a row for each fifth of the robots."""
    team, seconds = Abreast(history=_HISTORY), list[float]()
    team.start(0, "first")
    for count in range(_AT_A_TIME, _ROBOTS + 1, _AT_A_TIME):
        for lane in range(1, _AT_A_TIME + 1):
            team.start(lane, f"r{count - lane}")
        seconds += [team.run()["seconds"] for _ in range(_STAY)]
        if count % (_ROBOTS // 5) == 0:
            yield {
                "robots so far": str(count),
                "poses held": str(len(team.lanes[0].estimate().scope.names)),
                "mean step (ms)": f"{1e3 * mean(seconds):.1f}",
                "memory (MB)": f"{_memory(team.lanes[0]) / 1e6:.1f}",
            }
            seconds.clear()


def _memory(agent: Agent) -> int:
    """Return the bytes of every object that an agent holds, but for classes and modules."""
    seen, waiting, size = {id(agent)}, list[Any]([agent]), 0
    while waiting:
        size += sys.getsizeof(each := waiting.pop())
        held = [each.base] if isinstance(each, np.ndarray) else gc.get_referents(each)
        if isinstance(each, FunctionType):
            held = list(each.__closure__ or ())
        for other in held:
            if id(other) not in seen and not isinstance(other, type | ModuleType):
                seen.add(id(other))
                waiting.append(other)
    return size


def run() -> Iterator[Table]:
    """The whole team runs in this process, and one robot's calls are timed."""
    yield Table("One robot's step in an open team", [by_size(robots) for robots in (5, 20, 50)])
    note = f"Ten robots at a time stay for {_STAY * _DT:g} s each, and history is {_HISTORY:g} s."
    yield Table("One robot, while others come and go", list(turnover()), note)
