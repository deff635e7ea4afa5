"""One suite over every motion and sensor model, and then what is particular to each."""

import numpy as np
import pytest
from scipy.integrate import quad_vec, solve_ivp
from scipy.spatial.transform import Rotation

from ddf_fusion.models.angles import wrapped
from ddf_fusion.models.body_sensors import Range, RangeBearing, RelativePose
from ddf_fusion.models.constant import Constant, ConstantPose
from ddf_fusion.models.constant_velocity import ConstantVelocity
from ddf_fusion.models.control import Control
from ddf_fusion.models.motion import MotionModel
from ddf_fusion.models.registry import MOTION_MODELS, SENSOR_MODELS
from ddf_fusion.models.sensor import SensorModel, linearisation_of, stack_of
from ddf_fusion.models.unicycle import Unicycle, XyzYaw, helix, helix_control
from ddf_fusion.models.world_sensors import Height, Position
from support.stacks import assert_stack_equals_each

PLANE, SPACE = ConstantVelocity(4, 0.1, 0.5), ConstantVelocity(6, 0.1, None, [1, 2, 3], 4.0)
POSE, DRONE = Unicycle(3, 0.1, 0.01), XyzYaw(4, 0.1, 0.01)
MOTIONS = [Constant(3, 0.1), PLANE, SPACE, POSE, DRONE]


def sensors_of(model, target):
    """Return a model for a target, from each kind of pose if it looks from one."""
    if (model is RelativePose and not target.pose_geometry) or (
        model is Height and len(target.position) < 3
    ):
        return []
    if "pose" in model.roles:
        return [model(target, POSE), model(target, DRONE)]
    return [model(target, *(Constant(len(target.position), 0.1) for _ in model.roles))]


SENSORS = [
    sensor
    for model in SENSOR_MODELS.built_in.values()
    for target in (*MOTIONS, ConstantPose(4, 0.1))
    for sensor in sensors_of(model, target)
]
SENSORS += [
    Position(POSE, antenna=(0.3, -0.2)),
    Position(DRONE, antenna=(0.3, -0.2, 0.1)),
    RelativePose(DRONE, DRONE, tag=(0.3, -0.2, 0.1, 2.0)),
    *(model(DRONE, DRONE, Constant(1, 0.1)) for model in (Range, RangeBearing)),
    RelativePose(POSE, POSE, tag=(0.3, -0.2, 2.0)),
    *(model(PLANE, POSE, Constant(1, 0.1)) for model in (Range, RangeBearing)),
]


def by_name(model):
    operands = (model.target, *model.others) if isinstance(model, SensorModel) else ()
    return "-".join([type(model).__name__, *(f"{type(m).__name__}{m.size}" for m in operands)])


def random_states(sensor, rng):
    return [5 * rng.normal(size=motion.size) for motion in (sensor.target, *sensor.others)]


def test_the_suite_covers_every_model():
    assert set(map(type, SENSORS)) == set(SENSOR_MODELS.built_in.values())
    assert set(map(type, MOTIONS)) == set(MOTION_MODELS.built_in.values())


@pytest.mark.parametrize("model", MOTIONS + SENSORS, ids=by_name)
def test_jacobian_equals_the_numerical_one(model):
    rng = np.random.default_rng(0)
    for _ in range(20):
        if isinstance(model, MotionModel):
            base = MotionModel
            at = (
                rng.normal(size=model.size),
                rng.normal(size=model.control_size),
                rng.uniform(-1, 1),
            )
        else:
            base, at = SensorModel, random_states(model, rng)
        assert type(model).jacobian is not base.jacobian
        np.testing.assert_allclose(model.jacobian(*at), base.jacobian(model, *at), atol=1e-6)


@pytest.mark.parametrize("sensor", SENSORS, ids=by_name)
def test_linearising_at_once_gives_the_reading_and_the_numerical_jacobian(sensor):
    rng = np.random.default_rng(2)
    for states in (random_states(sensor, rng) for _ in range(20)):
        value, jacobian = sensor.linearise(*states)
        miss = wrapped(np.array(value) - sensor.measure(*states), sensor.angles)
        np.testing.assert_allclose(miss, 0, atol=1e-12)
        np.testing.assert_allclose(jacobian, SensorModel.jacobian(sensor, *states), atol=1e-6)


@pytest.mark.parametrize("sensor", SENSORS, ids=by_name)
def test_a_stack_equals_one_reading_at_a_time(sensor):
    assert_stack_equals_each([sensor] * 3, np.random.default_rng(3))


def test_a_subclass_that_measures_otherwise_is_linearised_as_it_measures():
    class Doubled(RangeBearing):
        def measure(self, *states):
            return super().measure(*states) * [2, 1]

        def jacobian(self, *states):
            return super().jacobian(*states) * [[2], [1]]

    value, jacobian = linearisation_of(Doubled(POSE, POSE))(np.array([3.0, 4, 0]), np.zeros(3))
    np.testing.assert_allclose([value[0], *jacobian[0, :2]], [10, 1.2, 1.6])


class Whole(Range):
    """Overrides both halves of `linearise`."""

    def measure(self, *states):
        return np.array([states[0] @ states[1]])

    def jacobian(self, *states):
        return np.concatenate(states[::-1])[None]


class Joined(Position):
    """Overrides `linearise` alone."""

    def linearise(self, *states):
        return (2 * self.measure(*states)).tolist(), 2 * self.jacobian(*states)


class Bare(SensorModel):
    """Has only what a plugin must."""

    size = 2

    def measure(self, target):
        return target[:2] * target[2]


@pytest.mark.parametrize(
    ("sensor", "expected"),
    [
        (Whole(DRONE, DRONE), lambda target, pose: (target * pose).sum(axis=2, keepdims=True)),
        (Joined(DRONE), lambda target: 2 * target[..., :3]),
        (Bare(DRONE), lambda target: target[..., :2] * target[..., 2:3]),
    ],
    ids=["whole", "joined", "bare"],
)
def test_a_plugin_is_stacked_as_it_measures(sensor, expected):
    rng = np.random.default_rng(4)
    states = rng.normal(size=(1 + len(sensor.others), 2, 3, 4))
    np.testing.assert_allclose(stack_of([sensor] * 3)(*states)[0], expected(*states))
    assert_stack_equals_each([sensor] * 3, rng)


@pytest.mark.parametrize("sensor", [s for s in SENSORS if "pose" in s.roles], ids=by_name)
def test_an_unknown_target_is_placed_where_it_gives_the_reading(sensor):
    rng = np.random.default_rng(1)
    truth, pose, *bias = random_states(sensor, rng)
    value = sensor.measure(truth, pose, *bias)
    under_the_robot = np.zeros(sensor.target.size)
    under_the_robot[list(sensor.target.position[:2])] = pose[:2]
    for guess in (5 * rng.normal(size=len(truth)), under_the_robot):
        if sensor.target.pose_geometry:
            guess[-1] = truth[-1]  # It is the position that is unknown.
        placed = sensor.place_target(
            value, 1e-4 * np.eye(len(value)), [guess, pose, *bias], 100 * np.eye(len(truth))
        )
        np.testing.assert_allclose(sensor.measure(placed, pose, *bias), value, atol=1e-9)


def test_a_tag_and_a_biased_range_read_what_geometry_says():
    me, other = np.array([1, 1, np.pi / 2]), np.array([1, 5, np.pi])
    # The other faces west, so a tag 1 m behind its centre is at (2, 5), facing east.
    tag = RelativePose(POSE, POSE, tag=(-1, 0, -np.pi))
    np.testing.assert_allclose(tag.measure(other, me), [4, -1, -np.pi / 2], atol=1e-12)
    radio = RangeBearing(POSE, POSE, Constant(1, 0.1))
    np.testing.assert_allclose(radio.measure(other, me, np.array([0.3])), [4.3, 0], atol=1e-12)


def test_body_sensors_read_what_geometry_says():
    facing_north, target = np.array([1, 1, np.pi / 2]), np.array([-2.0, 0, 5, 0])
    expected = {
        "body_position": [4, 3],
        "range_bearing": [5, np.arctan(0.75)],
        "range": [5],
        "bearing": [np.arctan(0.75)],
    }
    for name, value in expected.items():
        np.testing.assert_allclose(
            SENSOR_MODELS.find(name)(PLANE, POSE).measure(target, facing_north), value
        )


@pytest.mark.parametrize("turn_rate", [0.0, 1e-9, -2.0])
def test_unicycle_follows_its_differential_equation(turn_rate):
    start = np.array([1.0, 2.0, 3.0])
    exact = solve_ivp(
        lambda t, x: [1.5 * np.cos(x[2]), 1.5 * np.sin(x[2]), turn_rate],
        (0, 0.7),
        start,
        rtol=1e-11,
        atol=1e-11,
    )
    np.testing.assert_allclose(POSE.move(start, np.array([1.5, turn_rate]), 0.7), exact.y[:, -1])


CONTROLS = [(1.5, rate, -0.6, 0.4) for rate in (0.0, 1e-9, -2.0, 8.0)]


@pytest.mark.parametrize("duration", [0.7, -0.3])
@pytest.mark.parametrize("control", CONTROLS)
def test_xyz_yaw_follows_its_differential_equation(control, duration):
    (forward, turn, left, up), start = control, np.array([1.0, 2.0, 5.0, 3.0])

    def rates(time, state):
        return [*Rotation.from_euler("z", state[3]).apply([forward, left, up]), turn]

    exact = solve_ivp(rates, (0, duration), start, "DOP853", rtol=1e-11, atol=1e-11)
    np.testing.assert_allclose(DRONE.move(start, np.array(control), duration), exact.y[:, -1])


@pytest.mark.parametrize("control", CONTROLS)
def test_helix_control_is_the_inverse_of_helix(control):
    found = helix_control(2.5, helix(2.5, control, 0.7), 0.7)
    np.testing.assert_allclose(found, control, atol=1e-12)
    change = (0.3, -0.8, -0.2, 0.7 * control[1])
    np.testing.assert_allclose(helix(-1.0, helix_control(-1.0, change, 0.7), 0.7), change)


@pytest.mark.parametrize(
    ("kind", "control", "speed"),
    [
        (Unicycle, [-2.0, 0.8], 2),
        (Unicycle, [3.0, 0.8, -4.0], 5),
        (XyzYaw, [2.0, 0.8, -3.0, 6.0], 7),
        (XyzYaw, [0.0, 0.8, 0.0, 0.0], 0),
    ],
)
def test_noise_grows_with_the_time_and_with_the_distance_travelled(kind, control, speed):
    size = kind.pose_geometry.size
    per_metre, at = np.arange(1.0, size + 1), (np.ones(size), np.array(control), 0.04)
    model = kind(size, 0.1, 0.5, variance_per_metre=per_metre)
    for _ in range(2):  # Nothing accumulates in the model.
        np.testing.assert_allclose(model.noise(*at), np.diag(0.2 + 0.04 * speed * per_metre))
    np.testing.assert_allclose(kind(size, 0.1, 0.5).noise(*at), 0.2 * np.eye(size))


@pytest.mark.parametrize("variance", [-1.0, [1.0, 1.0, 1.0]])
def test_a_bad_variance_per_metre_is_named(variance):
    with pytest.raises(ValueError, match="variance_per_metre"):
        XyzYaw(4, 0.1, 0.01, variance_per_metre=variance)


@pytest.mark.parametrize("decay", [np.inf, 2.0])
def test_continuous_noise_is_the_integral_of_the_impulse_response(decay):
    def response(t):
        return np.array(
            [t, 1] if decay == np.inf else [decay * -np.expm1(-t / decay), np.exp(-t / decay)]
        )

    model = ConstantVelocity(4, 0.5, acceleration_density=[3, 7], velocity_decay=decay)
    one_axis = quad_vec(lambda t: np.outer(response(t), response(t)), 0, 0.5)[0]
    np.testing.assert_allclose(
        model.noise(np.zeros(4), np.zeros(2), 0.5), np.kron(np.diag([3, 7]), one_axis)
    )
    pushed = model.move(np.array([0.0, 1, 0, 0]), np.array([0.0, 1]), 0.5)
    np.testing.assert_allclose(pushed, np.r_[response(0.5), quad_vec(response, 0, 0.5)[0]])


def test_only_the_angles_wrap():
    np.testing.assert_allclose(wrapped(np.array([7.0, 7.0]), [1]), [7, 7 - 2 * np.pi])


def test_control_averages_over_time_and_lapses():
    control = Control(1, hold=2.0)
    control.set(2.0, np.array([20.0]))
    control.set(1.0, np.array([10.0]))
    spans = [(0, 1), (0.5, 1.5), (2.5, 1.5), (3.5, 4.5), (5, 6)]
    assert [control.average(*span)[0] for span in spans] == [0, 5, 15, 10, 0]
