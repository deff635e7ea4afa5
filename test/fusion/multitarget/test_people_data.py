"""Tracking people in public recordings."""

import runpy
from types import SimpleNamespace

import numpy as np
import pytest

from support.commands import CAMERAS, ROOT, needs_cameras

bench = SimpleNamespace(**runpy.run_path(str(ROOT / "benchmarks" / "cameras.py")))
pytestmark = needs_cameras


@pytest.mark.parametrize(
    ("log", "loss", "mota", "idf1"),
    [
        ("cmc1.fairmot", 0, 0.99, 0.99),
        ("cmc2.fairmot", 0, 0.975, 0.85),
        ("cmc2.frcnn", 0, 0.89, 0.6),
        ("cmc2.fairmot", 0.3, 0.95, 0.85),
    ],
)
def test_four_cameras_around_a_room(log, loss, mota, idf1):
    scores = bench.room_scores(bench.room(CAMERAS, log), loss)
    assert len(scores) == 4
    assert min(score.mota for score in scores) >= mota
    assert min(score.idf1 for score in scores) >= idf1


def test_four_posts_along_a_street():
    street = bench.Street.replayed(CAMERAS)
    assert np.mean([score.mota for score in street.scores.values()]) >= 0.88
    assert np.mean([score.error for score in street.scores.values()]) <= 0.17
    assert np.hypot(*(street.last[-1].mean - (0.003, 0.753))) <= 0.05
    assert np.mean(street.agreements) >= 0.95
    assert min(score.coverage for score in street.scores.values()) >= 0.915
