"""A small team with heights, and a moment of it, for the tests of what is drawn."""

import numpy as np

from ddf_fusion import load_scenario
from ddf_fusion.evaluation.beliefs import Belief, LinkState, Marginal
from ddf_fusion.evaluation.series import Snapshot

COVARIANCE = np.array([[0.5, 0.2, -0.3], [0.2, 0.3, 0.0], [-0.3, 0.0, 0.9]])
#: From a table of chi-square with 3 degrees of freedom.
CHI_SQUARE = 7.8147
DRONE, ROVER, BIRD = np.array([1.0, 2, 5]), np.array([7.0, -2]), np.array([-3.0, 1, 8])


def mixed_team():
    """A drone and a rover range each other, a bird, a high anchor and a listed landmark."""

    def variable(model, mean):
        return {"model": model, "process_variance": 1e-4, "prior": {"mean": mean, "variance": 0.01}}

    def robot(own, other):
        targets = [other, "bird", "anchor", "post"]
        radio = {"model": "range", "pose": own, "targets": targets, "variance": 0.01}
        return {"variables": ["p", "q", "bird"], "sensors": {"radio": radio}}

    variables = {
        "p": variable("xyz_yaw", [*DRONE.tolist(), 0.5]),
        "q": variable("unicycle", [*ROVER.tolist(), 1.5]),
        "bird": variable("constant_velocity", [-3, 0, 1, 0, 8, 0]),
    }
    landmarks = {"anchor": {"position": [4, 4, 2.5]}, "post": [-2, -2, 3]}
    robots = {"drone": robot("p", "q"), "rover": robot("q", "p")}
    team = {"dt": 0.1, "variables": variables, "landmarks": landmarks, "robots": robots}
    return load_scenario(team | {"fusion": "pooled", "links": "all"})


def moment(time=0.0, climbed=0.0):
    drone = np.add(DRONE, (0, 0, climbed))
    marginals = {
        "p": Marginal(drone, COVARIANCE, 0.5),
        "q": Marginal(ROVER, np.eye(2), 1.5),
        "bird": Marginal(BIRD, COVARIANCE),
    }
    beliefs = {
        robot: Belief(marginals, {}, {other: LinkState.GOOD})
        for robot, other in (("drone", "rover"), ("rover", "drone"))
    }
    return Snapshot(time, beliefs, {"p": drone + 0.25, "q": ROVER, "bird": BIRD})
