"""The agent's boundary: every input is checked here, and trusted from then on."""

import numpy as np
from numpy.typing import ArrayLike

from ddf_fusion.errors import RejectedInput
from ddf_fusion.fusion.data import FORMAT_VERSION, Fault, Fingerprint, Measurement, Message
from ddf_fusion.fusion.reading import Kind, Reading
from ddf_fusion.fusion.role import Role, Source
from ddf_fusion.graph.gaussian import Factor
from ddf_fusion.graph.linalg import Array, transposed
from ddf_fusion.models.settings import covariance, noise_covariance

#: No stamp or reading is this large, and its square is still far from overflow.
LARGEST_VALUE = 1e12
# The same for the sum of a factor's squared entries.
_LARGEST_NORM = 1e200
# A variance outside these bounds would lose a track's own to rounding.
_VARIANCES = 1e-12, 1e12

_NOT_FINITE = "not_finite", "its stamp or a value is NaN, infinite or absurdly large"
# A neighbour that runs this release never sends a message with one of these faults.
_FOREIGN = {"version", "sender", "variables", "size", "step", "asymmetric", "covariance"}


def sensor_label(robot: str, sensor: str) -> str:
    """How a sensor is named in counts and warnings."""
    return f"sensor {robot}/{sensor}"


def link_label(neighbour: str) -> str:
    """How a link is named in counts and warnings."""
    return f"link from {neighbour}"


def check_measurement(role: Role, given: Measurement, columns: int) -> tuple[int, Reading]:
    """Return a measurement's step and its reading, or raise `RejectedInput`."""
    source = role.sources.get((given.robot, given.sensor, given.target))
    if source is None and (key := (given.robot, given.sensor, given.target)) in role.detectors:
        return _check_scan(role, role.detectors[key], given)
    if source is None:
        detail = (
            f"a reading is not used, because {given.robot!r} has no sensor {given.sensor!r} that "
            f"sees {given.target!r}; check these names against the scenario"
        )
        raise RejectedInput("unknown sensor", "unknown", given.time, detail)
    value = np.array(given.value, float)
    size = value.size // columns
    if size not in source.sizes or value.size % columns:
        raise refusal(given, "size", f"it has {value.size} values, and needs {source.size}")
    if not is_plausible(given.time, value, columns):
        raise refusal(given, *_NOT_FINITE)
    own = None
    if given.covariance is not None and np.any(given.covariance):
        try:
            own = own_covariance(source, given.covariance, size, "its covariance")
        except ValueError as error:
            raise refusal(given, "covariance", str(error)) from None
    step, offset = role.timeline.locate(given.time)
    return step, Reading(source, given.time, offset, value.reshape(size, columns), own)


def _check_scan(role: Role, source: Source, given: Measurement) -> tuple[int, Reading]:
    value, own = np.array(given.value, float), None
    if value.size % 2 or (value.ndim == 2 and value.size and value.shape[1] not in (1, 2)):
        raise refusal(given, "size", "a scan needs two values for each detection")
    if not is_plausible(given.time, value):
        raise refusal(given, *_NOT_FINITE)
    if value.size and given.covariance is not None and np.any(given.covariance):
        own = np.array(given.covariance, float)
        if own.size not in (4, 2 * value.size):
            detail = "a scan needs one 2 x 2 covariance for all its detections, or one for each"
            raise refusal(given, "covariance", detail)
        own = np.broadcast_to(own.reshape(-1, 2, 2), (value.size // 2, 2, 2))
        if not are_covariances_or_zero(own):
            raise refusal(given, "covariance", "a detection's covariance is not positive definite")
    step, offset = role.timeline.locate(given.time)
    return step, Reading(source, given.time, offset, value.reshape(-1, 1), own)


def check_placement(
    role: Role, pose: str, mean: ArrayLike, spread: ArrayLike, step: int, columns: int
) -> Reading:
    """Return the reading that places a pose anew, or raise `RejectedInput`."""
    label, time = f"variable {pose[:80]}", role.timeline.time(step)
    source = next((s for s in role.sources.values() if s.model is None and s.key[2] == pose), None)
    if source is None:
        detail = "it cannot be set, because it is not a pose that this robot's odometry drives"
        raise RejectedInput(label, "unknown", time, detail)
    value, size = np.array(mean, float), source.operands[0].motion.size
    if value.shape != (size,) or not np.abs(value).max() < LARGEST_VALUE:
        raise RejectedInput(label, "not_finite", time, f"a new pose needs {size} finite numbers")
    try:
        own = covariance(spread, size, "the covariance of the new pose")
    except ValueError as error:
        raise RejectedInput(label, "covariance", time, str(error)) from None
    return Reading(source, time, 0.0, value[:, None].repeat(columns, axis=1), own, Kind.PLACED)


def own_covariance(source: Source, given: Array, size: int, what: str) -> Array:
    """Check a reading's own covariance. Only that of odometry may have a variance of zero."""
    return (noise_covariance if source.model is None else covariance)(given, size, what)


def refusal(given: Measurement, cause: str, detail: str) -> RejectedInput:
    """Return the rejection of a measurement from a known source."""
    label = sensor_label(given.robot, given.sensor)
    text = f"a reading of {given.target} is not used, because {detail}"
    return RejectedInput(label, cause, given.time, text)


def message_refusal(role: Role, message: Message, cause: str, detail: str) -> RejectedInput:
    """Return the rejection of a message."""
    label = link_label(message.sender if message.sender in role.links else "a stranger")
    text = detail if cause == "scenario" else f"a message is not used, because {detail}"
    if cause in _FOREIGN:
        text += "; check that both robots run the same release, and nothing else uses their topic"
    return RejectedInput(label, cause, role.timeline.time(message.step), text)


def message_fault(role: Role, message: Message, columns: int) -> Fault:
    """Return the cause and the detail of what is wrong with a message under any rule."""
    if message.version != FORMAT_VERSION:
        return "version", f"its format has version {message.version}, and ours {FORMAT_VERSION}"
    if message.fingerprint != role.fingerprint:
        return scenario_fault(message.fingerprint, role.fingerprint)
    if message.sender not in role.links or message.receiver != role.name:
        return "sender", f"this robot has no link from {message.sender!r} to {message.receiver!r}"
    for piece in message.pieces:
        fault = _factor_fault(piece.factor, columns)
        if fault is not None:
            return fault
    return None


def scenario_fault(theirs: Fingerprint, ours: Fingerprint) -> tuple[str, str]:
    """Return the fault of a neighbour whose fingerprint is not ours."""
    pairs = zip(Fingerprint._fields, theirs, ours, strict=False)
    parts = ", ".join(part for part, one, other in pairs if one != other)
    return "scenario", (
        "nothing is fused with this neighbour until both robots load the same scenario; "
        f"its scenario differs from ours in: {parts}"
    )


def is_plausible(time: float, values: Array, columns: int = 1) -> bool:
    """Whether a stamp and its values are finite, and not absurdly large."""
    return bool(abs(time) < LARGEST_VALUE and np.vdot(values, values) < LARGEST_VALUE**2 * columns)


def is_bounded(array: Array) -> bool:
    """The same for an array of a belief, whose entries may be far larger."""
    return bool(np.vdot(array, array) < _LARGEST_NORM)


def are_symmetric(matrices: Array, tolerance: float = 1e-6) -> bool:
    """Whether one finite matrix, or a stack, is symmetric to a fraction of its largest entry."""
    mirrored = transposed(matrices)
    return matrices.tobytes() == mirrored.tobytes() or bool(
        np.abs(matrices - mirrored).max() <= tolerance * np.abs(matrices).max()
    )


def are_covariances(matrices: Array) -> bool:
    """Whether all in a stack of matrices are symmetric, and safely positive definite."""
    least, most = _VARIANCES
    if not (np.abs(matrices) < most).all():
        return False
    values = np.linalg.eigvalsh(matrices)
    smallest, largest = values[:, 0], values[:, -1]
    asymmetry = np.abs(matrices - transposed(matrices)).max(axis=(1, 2), initial=0)
    is_definite = smallest > np.maximum(least, 1e-13 * largest)
    return bool((is_definite & (asymmetry <= 1e-6 * largest)).all())


def are_covariances_or_zero(matrices: Array) -> bool:
    """The same for a scan's detections, where all zeros stand for the sensor's own covariance."""
    return not matrices.size or are_covariances(matrices[matrices.any(axis=(1, 2))])


def _factor_fault(factor: Factor, columns: int) -> Fault:
    size, data = factor.scope.size, factor.data
    if data.shape != (size, size + columns):
        return "size", f"a factor over {size} states has the shape {data.shape}"
    if not is_bounded(data):
        return "not_finite", "a factor holds NaN, infinity or an absurdly large number"
    if not are_symmetric(data[:, :size], 1e-9):
        return "asymmetric", "an information matrix is not symmetric"
    return None
