"""Fixed posts in a row that detect a group, and walkers whose paths are known."""

from itertools import pairwise

import numpy as np

from ddf_fusion import Measurement

PEOPLE = {"model": "constant_velocity", "acceleration_density": 0.05, "arrivals": 0.5}


def box(left, right, bottom=0, top=10):
    return [[left, bottom], [right, bottom], [right, top], [left, top]]


def posts(count=3, biased=False, local=False, **sensor):
    """Posts a, b, c see one 10 m square or, if `local`, one each with an overlap of 2 m."""
    variables, robots = {}, {}
    for number, name in enumerate("abcdef"[:count]):
        left = 8 * number * local
        eye = {"model": "position", "targets": ["people"], "variance": 0.01}
        robots[name] = {"variables": ["people"], "sensors": {"eye": eye}}
        eye |= {"coverage": box(left, left + 10), **sensor}
        if local:
            robots[name]["interest"] = box(left - 2, left + 12, -2, 12)
        if biased:
            prior = {"mean": [0, 0], "variance": 0.04 if number else 1e-6}
            variables[f"bias_{name}"] = {"model": "constant", "prior": prior}
            robots[name]["variables"].append(f"bias_{name}")
            eye |= {"model": "biased_position", "bias": f"bias_{name}"}
    team = {"dt": 0.2, "fusion": "pooled", "groups": {"people": PEOPLE}, "robots": robots}
    return team | {"variables": variables, "links": [list(pair) for pair in pairwise(robots)]}


def scan(time, *points, robot="a"):
    return Measurement(time, robot, "eye", "people", np.array(points, float))


def assert_same_tracks(found, expected, tolerance=1e-9):
    assert [track.id for track in found.tracks] == [track.id for track in expected.tracks]
    for one, other in zip(found.tracks, expected.tracks, strict=True):
        np.testing.assert_allclose(one.mean, other.mean, rtol=0, atol=tolerance)
        np.testing.assert_allclose(one.covariance, other.covariance, rtol=0, atol=tolerance)
