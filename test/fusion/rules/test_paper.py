"""The paper's claims, and the channel filter's properties."""

import numpy as np
import pytest

from ddf_fusion import load_scenario
from ddf_fusion.evaluation.cost import homogeneous_cost, measure_cost
from ddf_fusion.evaluation.graph_stages import filtering_stages
from ddf_fusion.evaluation.metrics import nees_bounds
from ddf_fusion.evaluation.monte_carlo import simulate
from ddf_fusion.scenario.loading import homogeneous
from ddf_fusion.simulation.network import Faults
from support.dense import dense_channel_filter
from support.exact import exact
from support.teams import assert_same_estimate, random_team, run_team, simulated_log

STATES = np.array([10, 10, 14, 10])


@pytest.fixture(scope="module")
def chain4():
    return exact(load_scenario("chain4"), 200)


def test_conservative_from_one_and_a_half_seconds_on(chain4):
    assert (chain4.min_eigenvalue[15:] >= 0).all()
    assert chain4.min_eigenvalue[14].min() < 0


def test_never_conservative_without_conservative_filtering():
    plain = exact(load_scenario("chain4", fusion="channel_filter_plain"), 200)
    assert (plain.min_eigenvalue[1:] < 0).all()


def test_deflation_settles_and_is_smallest_at_the_ends(chain4):
    np.testing.assert_allclose(chain4.deflation[99], [0.77, 0.84, 0.88, 0.68], atol=0.005)
    assert chain4.deflation[-1, [0, 3]].max() < chain4.deflation[-1, [1, 2]].min()


def test_settled_nees_is_under_the_upper_bound():
    nees = simulate(load_scenario("chain4"), 250, 200).series.values["nees"]
    assert (nees[20:] < [nees_bounds(states, 250)[1] for states in STATES]).all()
    assert nees_bounds(10, 250) == pytest.approx((9.453, 10.562), abs=1e-3)


@pytest.mark.parametrize(
    ("rule", "loss"), [("channel_filter", 0), ("federated", 0.3), ("covariance_intersection", 0)]
)
def test_monte_carlo_agrees_with_exact_analysis(rule, loss):
    scenario, runs = load_scenario("chain4", fusion=rule), 1000
    sampled = simulate(scenario, runs, 60, seed=3, loss=loss).series.values
    analysed = exact(scenario, 60, Faults(loss=loss, seed=3))
    # Var(NEES) = 2 trace((P^-1 E)^2), which is at most this.
    deviation = np.sqrt(2 * analysed.overconfidence * analysed.expected_nees / runs)
    assert (np.abs(sampled["nees"] - analysed.expected_nees) < 4 * deviation).all()
    ratio = np.sqrt(sampled["squared_error"] / sampled["central_squared_error"])
    np.testing.assert_allclose(ratio, analysed.rmse_ratio, rtol=0.06)


def test_messages_carry_a_tenth_of_the_homogeneous_numbers_or_less():
    scenario = load_scenario("chain4")
    ours, baseline = measure_cost(scenario).values(), homogeneous_cost(scenario).values()
    assert [cost.numbers for cost in ours] == [14, 28, 58, 44]
    assert [cost.states for cost in baseline] == [28] * 4
    assert sum(cost.numbers for cost in ours) <= 0.1 * sum(cost.numbers for cost in baseline)


def test_filtering_restores_the_structure_that_marginalising_destroys():
    *_, dense, sparse = filtering_stages(load_scenario("chain4"), "robot3", 1).values()
    assert [len(factor.scope.names) for factor in dense.factors if "bias3" in factor.scope][-1] == 4
    assert {f.scope.names for f in sparse.factors} == {
        ("target3",),
        ("target4", "target5"),
        ("bias3",),
    }


@pytest.mark.parametrize("rule", ["channel_filter", "federated"])
@pytest.mark.parametrize("seed", range(12))
def test_static_variables_reach_the_centralized_answer(seed, rule):
    team = random_team(seed, static=True)
    log = simulated_log(load_scenario(team), 4, seed) + [[]] * 5  # Time for news to cross the tree.
    found = run_team(load_scenario(team, fusion=rule), log)[-1]
    expected = run_team(load_scenario(team, fusion="centralized"), log)[-1]
    for ours, central in zip(found, expected, strict=True):
        assert_same_estimate(ours, central)


@pytest.mark.parametrize("seed", range(20))
def test_any_tree_and_overlap_gives_what_dense_algebra_gives(seed):
    team = random_team(seed, connected_holders=seed % 2)
    scenario = load_scenario(team, fusion="channel_filter")
    log = simulated_log(scenario, 6, seed)
    for estimate, robot in zip(
        run_team(scenario, log)[-1], dense_channel_filter(team, log), strict=True
    ):
        covariance = np.linalg.inv(robot.matrix)
        np.testing.assert_allclose(estimate.covariance, covariance, atol=1e-7)
        np.testing.assert_allclose(estimate.mean, covariance @ robot.vector, atol=1e-7)


@pytest.mark.parametrize("seed", range(20))
def test_any_tree_stays_positive_definite_whatever_the_links_do(seed):
    scenario = load_scenario(random_team(seed), fusion="channel_filter")
    faults = Faults(loss=0.3, repeat=0.3, delay=0.4, seed=seed)
    for step in run_team(scenario, simulated_log(scenario, 80, seed), faults):
        assert min(np.linalg.eigvalsh(estimate.covariance)[0] for estimate in step) > 0


def test_two_homogeneous_robots_are_the_centralized_filter():
    team = next(t for t in map(random_team, range(50)) if len(t["robots"]) == 2)
    np.testing.assert_allclose(exact(homogeneous(load_scenario(team)), 20).rmse_ratio, 1)


def test_the_guard_bounds_deflation_while_sightings_are_partial():
    scenario = load_scenario("chain4")
    log = [
        [m for m in step if m.target in ("target2", "bias1")]
        for step in simulated_log(scenario, 400)
    ]
    open_loop = run_team(load_scenario("chain4", fusion="none"), [[]] * 400)[-1][0].covariance
    ratios = run_team(scenario, log)[-1][0].covariance.diagonal() / open_loop.diagonal()
    assert 10 < ratios.max() <= 100
