"""Two robots that each see many targets through a biased sensor, beside three other libraries.

Every contender takes both robots' readings, and gives each target's mean and covariance. The peers
get the readings for nothing. Ours checks its own, and sends, checks and acknowledges the others.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from time import perf_counter

import gtsam
import numpy as np

from benchmarks import release
from benchmarks.peers import PEERS, Problem
from benchmarks.teams import by_call, crowd, recorded_inputs, simulated_log
from ddf_fusion.graph.linalg import Array
from ddf_fusion.interfaces.wire.traffic import serialised_size
from ddf_fusion.reporting.tables import Table
from ddf_fusion.scenario.agents import make_agent
from ddf_fusion.scenario.loading import load_scenario
from ddf_fusion.simulation.team import Team

TARGETS, STEPS, ROUNDS = 100, 30, 7
#: Takes a step's stacked readings, and returns the last target's mean and covariance.
Step = Callable[[Array], tuple[Array, Array]]


def gtsam_sparse_step(problem: Problem, covariances: bool = True) -> Step:
    """GTSAM with a key for each variable, so that its elimination finds the same sparsity."""
    own, seen = slice(4), np.array(problem.H[:2, :4])
    motion = -problem.F[own, own], np.eye(4), np.zeros(4)
    sigmas = gtsam.noiseModel.Diagonal.Sigmas
    motion_noise = sigmas(np.sqrt(problem.Q.diagonal()[own]))
    sensor_noise, deviations = (
        sigmas(np.sqrt(problem.R.diagonal()[:2])),
        np.sqrt(problem.P.diagonal()),
    )
    graph, keys, identity = gtsam.GaussianFactorGraph(), range(2, 2 + TARGETS), np.eye(2)
    for key in (0, 1, *keys):
        size = 2 if key < 2 else 4
        prior = sigmas(deviations[-2:] if key < 2 else deviations[own])
        graph.add(key, np.eye(size), np.zeros(size), prior)

    def step(z: Array) -> tuple[Array, Array]:
        nonlocal graph, keys
        for key in keys:
            graph.add(key, motion[0], key + TARGETS, *motion[1:], motion_noise)
        graph = graph.eliminatePartialSequential(gtsam.Ordering(list(keys)))[1]
        keys = range(keys.start + TARGETS, keys.stop + TARGETS)
        for bias, values in enumerate(z.reshape(2, TARGETS, 2)):
            for key, value in zip(keys, values, strict=True):
                graph.add(key, seen, bias, identity, value, sensor_noise)
        tree = graph.eliminateMultifrontal(gtsam.Ordering([*keys, 0, 1]))
        means = tree.optimize()
        found = [
            (means.at(key), tree.marginalCovariance(key) if covariances else None) for key in keys
        ]
        return found[-1]

    return step


def peer_rounds() -> dict[str, Callable[[], float]]:
    """Return a timer for each peer, which first has to reach the answer of `pooled`."""
    scenario = load_scenario(crowd(TARGETS), fusion="centralized")
    problem, last = Problem.of(make_agent(scenario, "r0").role), f"t{TARGETS - 1}"
    readings = [measurements for measurements, _ in recorded_inputs(scenario, "r0", STEPS + 1)[0]]
    stacked = [np.concatenate([m.value.ravel() for m in step]) for step in readings[1:]]
    team = Team(load_scenario(crowd(TARGETS), fusion="pooled"))
    expected = [team.step(k, step if k else [])[0].of(last) for k, step in enumerate(readings[:4])][
        -1
    ]
    span = scenario.scope.slices[last]

    def dense(name: str) -> Step:
        take_step = PEERS[name](problem)

        def step(z: Array) -> tuple[Array, Array]:
            mean, covariance = take_step(z)
            return np.ravel(mean)[span], covariance[span, span]

        return step

    def timer(make: Callable[[], Step]) -> Callable[[], float]:
        check = make()
        for found, wanted in zip([check(z) for z in stacked[:3]][-1], expected, strict=True):
            if found is not None:
                np.testing.assert_allclose(found, wanted, atol=1e-6)

        def run() -> float:
            take_step, start = make(), perf_counter()
            for z in stacked:
                take_step(z)
            return (perf_counter() - start) / len(stacked)

        return run

    return {
        "GTSAM": timer(lambda: gtsam_sparse_step(problem)),
        "GTSAM, means only": timer(lambda: gtsam_sparse_step(problem, covariances=False)),
        "FilterPy": timer(lambda: dense("FilterPy")),
        "Stone Soup": timer(lambda: dense("Stone Soup")),
    }


def run() -> Iterator[Table]:
    """Ours is timed alone, on inputs recorded from its team."""
    cases = [("pooled", n * TARGETS) for n in (1, 4)]
    cases += [("pooled, means only", TARGETS), ("federated", TARGETS)]
    peers, sizes = peer_rounds(), {}
    rounds = {(name, TARGETS, "now"): once for name, once in peers.items()}
    with ExitStack() as stack:
        for label, targets in cases:
            rule, _, means_only = label.partition(", ")
            scenario = load_scenario(crowd(targets), fusion=rule)
            log, read = (
                simulated_log(scenario, STEPS),
                [] if means_only else sorted(scenario.targets),
            )
            timers = stack.enter_context(release.timers(scenario, "r0", log, read))
            rounds |= {(label, targets, version): once for version, once in timers.items()}
            sent = recorded_inputs(scenario, "r0", STEPS, log)[1]
            sizes[label, targets] = f"{sum(map(serialised_size, sent)) / STEPS:.0f}"
        times = {key: f"{1e3 * t:.2f}" for key, t in release.fastest(rounds, ROUNDS).items()}
    rows = [
        {
            "estimator": case[0],
            "targets": str(case[1]),
            "time (ms)": times[(*case, "now")],
            "release": times.get((*case, "release"), "-"),
            "bytes sent": sizes.get(case, "-"),
        }
        for case in (*cases, *((name, TARGETS) for name in peers))
    ]
    yield Table("One step with many targets", rows, f"Best of {ROUNDS} rounds of {STEPS} steps.")
    scenario = load_scenario(crowd(TARGETS), fusion="pooled")
    split = by_call(scenario, "r0", simulated_log(scenario, STEPS), ROUNDS)
    yield Table(f"Where ours goes with {TARGETS} targets (us)", [split])
