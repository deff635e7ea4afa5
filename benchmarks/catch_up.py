"""What it costs to catch up after an outage, and the memory of a full log."""

import gc
import tracemalloc
from collections.abc import Iterator
from itertools import islice
from time import process_time

from benchmarks.teams import column, recorded_inputs
from ddf_fusion.fusion.agent import Agent
from ddf_fusion.fusion.types.messages import Message
from ddf_fusion.fusion.types.readings import Measurement
from ddf_fusion.interfaces.wire.traffic import serialised_size
from ddf_fusion.reporting.tables import Table
from ddf_fusion.scenario.agents import make_agent
from ddf_fusion.scenario.loading import load_scenario
from ddf_fusion.simulation.network import Faults

ROBOTS, ROBOT, CUT = 3, "r1", 50


def take_step(
    agent: Agent, step: int, measurements: list[Measurement], messages: list[Message]
) -> float:
    """Return the processor time of one whole step."""
    start = process_time()
    for measurement in measurements:
        agent.observe(measurement)
    agent.advance(step)
    agent.outbox(deadline=True)
    for message in messages:
        agent.receive(message)
        agent.outbox()
    agent.estimate()
    return process_time() - start


def after_outage(seconds: int) -> dict[str, str]:
    """Record the team, and then time the robot that was cut off alone."""
    scenario, back = load_scenario(column(ROBOTS), links="all"), CUT + 10 * seconds
    faults = Faults(is_down=lambda a, b, step: ROBOT in (a, b) and CUT <= step < back)
    inputs, _ = recorded_inputs(scenario, ROBOT, back + 50 + 2 * seconds, faults=faults)
    gc.freeze()  # The recording is not the robot's to collect.
    agent, times = make_agent(scenario, ROBOT), list[float]()
    for step, given in enumerate(inputs):
        times.append(take_step(agent, step, *given))
        if step > back + 5 and max(agent.behind.values()) < 0.5:
            break
    else:
        raise RuntimeError("the robot has not caught up")
    usual = sum(times[10:CUT]) / (CUT - 10)
    received = (m for _, messages in inputs[back : len(times)] for m in messages if m.is_backlog)
    return {
        "outage (s)": str(seconds),
        "caught up after (s)": f"{(len(times) - back) / 10:.1f}",
        "processor time (s)": f"{sum(times[back:]) - usual * len(times[back:]):.2f}",
        "backlog received (kB)": f"{sum(map(serialised_size, received)) / 1e3:.0f}",
        "log (MB)": f"{agent.log_bytes / 1e6:.1f}",
        "step in reach (ms)": f"{1e3 * usual:.1f}",
        "step out of reach (ms)": f"{1e3 * sum(times[CUT:back]) / (back - CUT):.1f}",
        "longest step (ms)": f"{1e3 * max(times[back:]):.0f}",
    }


def memory(history: int = 60) -> dict[str, str]:
    """Trace all that one robot allocates, while its log fills and afterwards."""
    scenario, row = load_scenario(column(ROBOTS), links="all", history=history), {}
    inputs = enumerate(recorded_inputs(scenario, ROBOT, 40 * history)[0])
    tracemalloc.start()
    agent = make_agent(scenario, ROBOT)
    for half in range(1, 9):
        for step, given in islice(inputs, 5 * history):
            take_step(agent, step, *given)
        if half in (1, 2, 3, 4, 8):
            row[f"MB after {half * history // 2} s"] = (
                f"{tracemalloc.get_traced_memory()[0] / 1e6:.2f}"
            )
    tracemalloc.stop()
    return row | {"by its own count": f"{agent.log_bytes / 1e6:.2f}"}


def run() -> Iterator[Table]:
    """Three robots drive abreast, and the middle one is cut off."""
    yield Table("Catching up", [after_outage(seconds) for seconds in (60, 600)])
    yield Table("Memory with a history of 60 s", [memory()])
