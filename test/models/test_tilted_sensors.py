"""Sensors off the centre of tilted robots, against SciPy's rotations as 4 x 4 transforms."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ddf_fusion.models.constant import Constant, ConstantPose, ListedLandmark
from ddf_fusion.models.constant_velocity import ConstantVelocity
from ddf_fusion.models.registry import SENSOR_MODELS
from ddf_fusion.models.unicycle import Unicycle, XyzYaw
from support.stacks import assert_stack_equals_each

DRONE, ROVER = XyzYaw(4, 0.1, 0.01), Unicycle(3, 0.1, 0.01)
ANCHOR, BIRD, WALKER = ConstantPose(4, 0.1), *(ConstantVelocity(n, 0.1, 1.0) for n in (6, 4))
#: Where x, y, z and the heading lie in each state.
LAYOUTS = {
    DRONE: (0, 1, 2, 3),
    ANCHOR: (0, 1, 2, 3),
    ROVER: (0, 1, None, 2),
    BIRD: (0, 2, 4, None),
    WALKER: (0, 2, None, None),
}
ANTENNA, TAG, TAG_YAW = (0.3, -0.2, 0.15), (-0.25, 0.1, 0.4), 0.9


def transform(position, yaw=0.0, tilt=(0.0, 0.0)):
    """REP 103: roll, pitch and yaw are about the fixed axes x, y and z, in that order."""
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = Rotation.from_euler("xyz", [*tilt, yaw]).as_matrix(), position
    return matrix


def body(motion, state, tilt):
    *position, yaw = (0.0 if index is None else state[index] for index in LAYOUTS[motion])
    return transform(position, yaw, tilt)


def reading(name, seen):
    """Return what a sensor reads of a frame, which is given in the sensor's own."""
    x, y, z = point = seen[:3, 3]
    length, azimuth = np.linalg.norm(point), np.angle(x + 1j * y)
    return {
        "range": [length],
        "range_bearing": [length, azimuth],
        "bearing": [azimuth],
        "azimuth_elevation": [azimuth, np.arcsin(z / length)],
        "body_position": point,
        "relative_pose": [*point, Rotation.from_matrix(seen[:3, :3]).as_euler("xyz")[2]],
        "position": point,
        "height": [z],
    }[name]


@dataclass
class Case:
    """A sensor at ANTENNA on its `observer`, or in the world. `tag` is how it is told of TAG."""

    name: str
    target: object
    observer: object = None
    tag: str = ""

    def __str__(self):
        motions = (f"{type(m).__name__}{m.size}" for m in self.operands)
        return "-".join(filter(None, [self.name, *motions, self.tag]))

    @property
    def operands(self):
        return [self.target, *filter(None, [self.observer])]

    def model(self, tilts):
        """As in the filter, a model is told of tilts only if it says that it uses them."""
        keys = {"antenna": ANTENNA} if self.observer else {}
        keys |= {"tag": {"tag": (*TAG, TAG_YAW)}, "antenna": {"antenna": TAG}}.get(self.tag, {})
        model = SENSOR_MODELS.find(self.name)(*self.operands, **keys)
        model = model.at_tag(TAG, TAG_YAW) if self.tag == "at_tag" else model
        return model.tilted(*tilts) if model.uses_tilt else model

    def draw(self, rng):
        """Return random states, and a tilt for each that is a drone's."""
        states = [4 * rng.normal(size=motion.size) for motion in self.operands]
        return states, [tuple(rng.uniform(-0.5, 0.5, 2) * (m is DRONE)) for m in self.operands]

    def expected(self, states, tilts):
        target, *observer = map(body, self.operands, states, tilts)
        seen = target @ transform(TAG, TAG_YAW) if self.tag else target
        sensor = observer[0] @ transform(ANTENNA) if observer else np.eye(4)
        return np.array(reading(self.name, np.linalg.solve(sensor, seen)))


OF_POINTS = ["range", "range_bearing", "bearing", "azimuth_elevation", "body_position"]
OF_POSES = [(DRONE, DRONE), (DRONE, ROVER), (ROVER, DRONE), (ANCHOR, DRONE), (ANCHOR, ROVER)]
BODY_CASES = [
    *(Case(n, *pair, tag) for n in OF_POINTS for pair in OF_POSES for tag in ("", "at_tag")),
    *(
        Case(n, *pair)
        for n in OF_POINTS
        for pair in [(BIRD, DRONE), (BIRD, ROVER), (WALKER, DRONE)]
    ),
    *(Case("relative_pose", *pair, tag) for pair in OF_POSES for tag in ("", "tag", "at_tag")),
]
CASES = BODY_CASES + [
    Case(name, DRONE, tag=tag)
    for name in ("position", "height")
    for tag in ("", "antenna", "at_tag")
]


def difference(model, one, other):
    change, angles = np.subtract(one, other), list(model.angles)
    change[angles] = np.angle(np.exp(1j * change[angles]))
    return change


@pytest.mark.parametrize("case", CASES, ids=str)
def test_the_reading_and_its_jacobian_are_those_of_the_transforms(case):
    rng = np.random.default_rng(0)
    for states, tilts in (case.draw(rng) for _ in range(4)):
        model, whole, cut = case.model(tilts), np.concatenate(states), [case.target.size]
        expected, (value, jacobian) = case.expected(states, tilts), model.linearise(*states)
        for found in (value, model.measure(*states)):
            np.testing.assert_allclose(difference(model, found, expected), 0, atol=1e-10)
        changes = [
            difference(model, *(case.expected(np.split(whole + d, cut), tilts) for d in (s, -s)))
            for s in 1e-6 * np.eye(len(whole))
        ]
        for found in (jacobian, model.jacobian(*states)):
            np.testing.assert_allclose(found, np.transpose(changes) / 2e-6, atol=1e-6)


@pytest.mark.parametrize("case", CASES, ids=str)
def test_a_stack_gives_each_reading_its_own_tilts_and_tag(case):
    rng = np.random.default_rng(1)
    models = [case.model(case.draw(rng)[1]) for _ in range(3)]
    untilted_and_centred = SENSOR_MODELS.find(case.name)(*case.operands)
    if case.target is BIRD and case.observer is ROVER:  # It is the antenna that makes it spatial.
        untilted_and_centred = type(models[0])(*case.operands, antenna=(0, 0, 0))
    assert_stack_equals_each([untilted_and_centred, *models], rng)
    assert_stack_equals_each([*models, untilted_and_centred], rng)


@pytest.mark.parametrize("case", BODY_CASES, ids=str)
def test_an_unknown_target_is_placed_where_it_gives_the_reading(case):
    rng = np.random.default_rng(2)
    position, size = list(case.target.position), case.target.size
    for (truth, pose), tilts in (case.draw(rng) for _ in range(8)):
        model, value, guess = case.model(tilts), case.expected([truth, pose], tilts), truth.copy()
        guess[position] += 5 * rng.normal(size=len(position))
        noise, covariance = 1e-8 * np.eye(len(value)), 100 * np.eye(size)
        placed = model.place_target(value, noise, [guess, pose], covariance)
        miss = difference(model, case.expected([placed, pose], tilts), value)
        np.testing.assert_allclose(miss, 0, atol=1e-6)
        np.testing.assert_array_equal(np.delete(placed, position), np.delete(guess, position))


@pytest.mark.parametrize("elevation", [-0.06, 0.0, 0.5])
def test_a_line_of_sight_that_grazes_or_misses_the_ground_does_not_bring_a_target_near(elevation):
    """Placing it too near would make its bearing seem to locate it better than it does."""
    camera = SENSOR_MODELS.find("azimuth_elevation")(WALKER, DRONE)
    states, value = [np.array([10.0, 0, 0, 0]), np.array([0, 0, 0.15, 0])], np.array([0, elevation])
    assert camera.place_target(value, 0.03**2 * np.eye(2), states, 25 * np.eye(4))[0] > 10


@pytest.mark.parametrize("name", OF_POINTS)
def test_a_well_known_target_stays_at_its_prediction(name):
    case, states = Case(name, DRONE, DRONE, "at_tag"), [np.array([5.0, 2, 3, 1]), np.zeros(4)]
    tilts = [(0.2, -0.1), (-0.3, 0.4)]
    value = case.expected(states, tilts) + 0.1
    placed = case.model(tilts).place_target(value, np.eye(len(value)), states, 0.01 * np.eye(4))
    np.testing.assert_array_equal(placed, states[0])


def test_the_signs_are_those_of_rep_103():
    """A positive pitch puts the nose down, and a positive roll lifts the left side."""
    camera, level = SENSOR_MODELS.find("azimuth_elevation")(DRONE, DRONE), (0.0, 0.0)
    ahead, left, origin = np.array([9.0, 0, 0, 0]), np.array([0.0, 9, 0, 0]), np.zeros(4)
    np.testing.assert_allclose(camera.tilted(level, (0, 0.2)).measure(ahead, origin), [0, 0.2])
    rolled = camera.tilted(level, (0.2, 0)).measure(left, origin)
    np.testing.assert_allclose(rolled, [np.pi / 2, -0.2])


def test_a_planar_robot_ranges_an_anchors_height_but_not_a_listed_landmarks_heading():
    radio, facing_north = SENSOR_MODELS.find("range"), np.array([1.0, 1, np.pi / 2])
    # The antenna is 1 m ahead, at (1, 2), and the landmark is 3 m east and 4 m north of that.
    high = radio(ANCHOR, ROVER, Constant(1, 0.1), antenna=(1, 0, 0.5))
    anchor, bias = np.array([4.0, 6, 12.5, 0]), np.array([0.25])
    np.testing.assert_allclose(high.measure(anchor, facing_north, bias), [13.25])
    listed = radio(ListedLandmark(3, 0.1), ROVER, antenna=(1, 0, 0))
    np.testing.assert_allclose(listed.measure(anchor[:3], facing_north), [5])
