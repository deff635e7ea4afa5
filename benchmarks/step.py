"""One whole step of chain4's robot 3 under each rule, beside the peers' plain Kalman steps."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from time import perf_counter

import numpy as np

from benchmarks import release
from benchmarks.peers import PEERS, Problem
from benchmarks.teams import by_call, recorded_inputs, simulated_log
from ddf_fusion.fusion.types.readings import Measurement
from ddf_fusion.reporting.tables import Table
from ddf_fusion.scenario.agents import make_agent
from ddf_fusion.scenario.loading import load_scenario

ROBOT = "robot3"
RULES = (
    "channel_filter",
    "channel_filter_plain",
    "federated",
    "pooled",
    "covariance_intersection",
    "centralized",
    "none",
)
STEPS, ROUNDS = 300, 15


def peer_round(name: str) -> Callable[[], float]:
    """Return a timer for a peer, which first has to reach our covariance on the same problem."""
    scenario = load_scenario("chain4", fusion="none")
    agent, inputs = make_agent(scenario, ROBOT), recorded_inputs(scenario, ROBOT, STEPS)[0]
    problem = Problem.of(agent.role)
    stacked = [
        np.concatenate([m.value.ravel() for m in measurements]) for measurements, _ in inputs
    ]
    check = PEERS[name](problem)
    for step, (measurements, _) in enumerate(inputs, 1):
        agent.advance(step)
        for m in measurements:
            agent.observe(Measurement(step * scenario.dt, m.robot, m.sensor, m.target, m.value))
        covariance = check(stacked[step - 1])[1]
    np.testing.assert_allclose(covariance, agent.estimate().covariance, atol=1e-6)

    def run() -> float:
        take_step, start = PEERS[name](problem), perf_counter()
        for z in stacked:
            take_step(z)
        return (perf_counter() - start) / STEPS

    return run


def run() -> Iterator[Table]:
    """Each rule is timed alone, on inputs recorded from its team."""
    with ExitStack() as stack:
        rounds = {(name, "now"): peer_round(name) for name in PEERS}
        for rule in RULES:
            scenario = load_scenario("chain4", fusion=rule)
            timers = release.timers(scenario, ROBOT, simulated_log(scenario, STEPS))
            rounds |= {(rule, version): t for version, t in stack.enter_context(timers).items()}
        times = {key: f"{1e6 * t:.0f}" for key, t in release.fastest(rounds, ROUNDS).items()}
    rows = [
        {
            "step": name,
            "time (us)": times[name, "now"],
            "release": times.get((name, "release"), "-"),
        }
        for name in (*RULES, *PEERS)
    ]
    yield Table("One step of chain4's robot 3", rows, f"Best of {ROUNDS} rounds of {STEPS} steps.")
    teams = {rule: load_scenario("chain4", fusion=rule) for rule in ("channel_filter", "pooled")}
    rows = [
        {"rule": rule} | by_call(team, ROBOT, simulated_log(team, STEPS), ROUNDS)
        for rule, team in teams.items()
    ]
    yield Table("Where it goes (us)", rows)
