"""The merging of twins, and how neighbours agree on names, on tracks that are laid out by hand."""

import numpy as np
import pytest

from ddf_fusion import load_scenario
from ddf_fusion.tracking.rosters import Roster, reconcile_ids
from ddf_fusion.tracking.track_management import prune_and_merge
from ddf_fusion.tracking.tracks import Biases, Tracks
from support.crowds import posts

GROUP = load_scenario(posts(1)).groups["people"]
NO_BIASES = Biases(np.zeros(0), np.zeros((0, 0)))


def tracks(*rows):
    """Each row is a name, an existence, and [x, vx, y, vy] with a standard deviation of 0.1."""
    names, existence, states = map(np.array, zip(*rows, strict=True))
    mean = np.zeros((len(rows), 4, 3))
    mean[..., -1] = states
    covariance = np.tile(0.01 * np.eye(4), (len(rows), 1, 1))
    return Tracks(names, existence, existence > 0.95, mean, covariance)


def at(x, speed=0.0):
    return [x, speed, 5, 0]


def places(found):
    return dict(zip(found.names.tolist(), found.states(NO_BIASES)[:, 0].tolist(), strict=True))


def kept(*rows):
    return prune_and_merge(tracks(*rows), GROUP, NO_BIASES, None)[0]


@pytest.mark.parametrize("order", [1, -1])
def test_the_likelier_twin_goes_on_under_the_older_name_and_grows_no_surer(order):
    found = kept(*[(3, 0.96, at(5.1)), (7, 0.99, at(5)), (9, 0.98, at(8))][::order])
    assert places(found) == {3: 5, 9: 8}
    np.testing.assert_array_equal(found.covariance[0], 0.01 * np.eye(4))


def test_an_unconfirmed_twin_passes_no_name_on():
    assert places(kept((3, 0.5, at(5.1)), (7, 0.99, at(5)))) == {7: 5}


@pytest.mark.parametrize(("other", "left"), [(at(5.14), 1), (at(5.15), 2), (at(5, speed=1), 2)])
def test_twins_lie_within_one_standard_deviation_of_their_difference(other, left):
    """That is 0.1 times the root of 2. Two people whose paths cross differ in velocity."""
    assert len(kept((3, 0.99, at(5)), (7, 0.98, other)).names) == left


def test_the_oldest_name_outlives_a_chain_of_twins():
    found = kept((7, 0.99, at(5)), (5, 0.98, at(5.05)), (3, 0.97, at(5.15)))
    assert places(found) == {3: 5}


def told(ours, theirs, is_senior):
    return reconcile_ids(
        ours, Roster.of(theirs, GROUP, NO_BIASES, 0.0), GROUP, NO_BIASES, is_senior
    )


def test_two_robots_with_crossed_names_both_end_with_those_of_the_senior():
    senior = tracks((3, 0.99, at(2)), (7, 0.99, at(8)))
    junior = tracks((7, 0.99, at(2.1)), (3, 0.99, at(8.1)))
    assert places(told(junior, senior, is_senior=True)) == {3: 2.1, 7: 8.1}
    assert places(told(senior, junior, is_senior=False)) == {3: 2, 7: 8}


@pytest.mark.parametrize(("is_senior", "expected"), [(True, {7: 2, 3: 8}), (False, {3: 2, 7: 8})])
def test_a_name_in_use_for_another_member_is_swapped_only_on_a_seniors_word(is_senior, expected):
    ours = tracks((3, 0.99, at(2)), (7, 0.99, at(8)))
    assert places(told(ours, tracks((7, 0.99, at(2.1))), is_senior)) == expected


@pytest.mark.parametrize("is_senior", [True, False])
@pytest.mark.parametrize(("theirs", "agreed_on"), [(3, 3), (7, 5)])
def test_with_no_dispute_the_older_name_wins(theirs, agreed_on, is_senior):
    found = told(tracks((5, 0.99, at(2))), tracks((theirs, 0.99, at(2.1))), is_senior)
    assert places(found) == {agreed_on: 2}
