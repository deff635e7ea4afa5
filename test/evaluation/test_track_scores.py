"""Our tracking metrics against motmetrics, and against a sum worked by hand."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from ddf_fusion.evaluation.track_scores import TrackScore


@pytest.mark.parametrize("seed", range(3))
def test_mota_and_idf1_are_those_of_motmetrics(seed):
    motmetrics = pytest.importorskip("motmetrics", reason="motmetrics is not installed")
    rng, ours, theirs = np.random.default_rng(seed), TrackScore(), motmetrics.MOTAccumulator(True)
    places, names = rng.uniform(0, 5, (8, 2)), np.arange(8)
    for step in range(60):
        places += rng.normal(0, 0.2, places.shape)
        names[rng.integers(8)] = rng.choice([100 + step, *np.setdiff1d(range(10), names)])
        real, seen = rng.random((2, 8)) < 0.85
        tracks = (places + rng.normal(0, 0.4, places.shape))[seen]
        squared = cdist(places[real], tracks, "sqeuclidean")
        theirs.update(np.flatnonzero(real), names[seen], np.where(squared <= 1, squared, np.nan))
        ours.add(
            {str(row): places[row] for row in np.flatnonzero(real)},
            {str(name): (at, np.eye(2)) for name, at in zip(names[seen], tracks, strict=True)},
        )
    expected = motmetrics.metrics.create().compute(theirs, metrics=["mota", "idf1"]).iloc[0]
    assert ours.switches > 10
    assert (ours.mota, ours.idf1) == pytest.approx(tuple(expected))


def test_gospa_charges_half_the_cut_off_squared_for_a_miss_or_a_false_track():
    score = TrackScore()
    truth = {"one": np.zeros(2), "two": np.array([5.0, 0]), "three": np.array([9.0, 9])}
    score.add(
        truth, {"x": (np.array([0.3, 0]), 0.01 * np.eye(2)), "y": (np.ones(2) * 3, np.eye(2))}
    )
    assert score.gospa == pytest.approx(np.sqrt(0.09 + 3 * 0.5))
    assert (score.error, score.nees, score.coverage) == pytest.approx((0.3, 9, 0))


def test_a_swap_of_ids_is_not_scored_as_overconfidence():
    score, truth = TrackScore(), {"one": np.zeros(2), "two": np.array([0.8, 0])}
    for names in "xy", "yx":
        places = zip(names, truth.values(), strict=True)
        score.add(truth, {name: (np.add(at, (0, 0.1)), 0.01 * np.eye(2)) for name, at in places})
    assert (score.nees, score.coverage) == pytest.approx((1, 1))
    assert score.error == pytest.approx((0.1 + np.hypot(0.8, 0.1)) / 2)
