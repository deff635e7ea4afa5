"""Times one robot's steps through the public API alone, so that it runs on any release.

As a script it reads a pickled `Case` from a file, and answers each line of input with the seconds
per step of one more round.
"""

import gc
import pickle
import sys
from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from time import perf_counter
from typing import Any

from ddf_fusion import Agent, Measurement, Message, RejectedInput, load_scenario, make_agent

#: A scenario's document, the robot, the arguments of each step's measurements, and what to read.
Case = tuple[Mapping[str, Any], str, Sequence[Sequence[tuple[Any, ...]]], Sequence[str]]
Inputs = list[tuple[list[Measurement], list[Message]]]


def inputs_of(case: Case) -> Inputs:
    """Run the whole team with no loss, and return what the robot is given at each step."""
    document, robot, log, _ = case
    scenario, inputs = load_scenario(document), Inputs()
    names = [robot] if scenario.fusion == "centralized" else scenario.robots
    agents = {name: make_agent(scenario, name) for name in names}
    for step, rows in enumerate(log):
        inputs.append(([], []))
        for measurement in (Measurement(*row) for row in rows):
            agent = agents.get(measurement.robot, agents[robot])
            with suppress(RejectedInput):
                agent.observe(measurement)
                inputs[-1][0].extend([measurement] * (agent is agents[robot]))
        for agent in agents.values():
            agent.advance(step)
        queue = deque(message for agent in agents.values() for message in agent.outbox())
        while queue:
            message = queue.popleft()
            inputs[-1][1].extend([message] * (message.receiver == robot))
            agents[message.receiver].receive(message)
            queue += agents[message.receiver].outbox()
    return inputs


def seconds_a_step(agent: Agent, inputs: Inputs, read: Sequence[str] = ()) -> float:
    """Time a new agent alone, through every call that its node makes, and `read` variables."""
    start = perf_counter()
    for step, (measurements, messages) in enumerate(inputs):
        for measurement in measurements:
            agent.observe(measurement)
        agent.advance(step)
        agent.outbox()
        for message in messages:
            agent.receive(message)
            agent.outbox()
        estimate = agent.estimate()
        for name in read:
            estimate.of(name)
    return (perf_counter() - start) / len(inputs)


def main() -> None:
    """Serve rounds until the input ends."""
    case: Case = pickle.loads(Path(sys.argv[1]).read_bytes())
    scenario, inputs = load_scenario(case[0]), inputs_of(case)
    gc.freeze()  # The recorded inputs are not the robot's, so it should not pay for sweeping them.
    for _ in sys.stdin:
        print(seconds_a_step(make_agent(scenario, case[1]), inputs, case[3]), flush=True)


if __name__ == "__main__":
    main()
