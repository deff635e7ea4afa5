"""Builds a scenario's variables and landmarks."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ddf_fusion.fusion.role import Variable
from ddf_fusion.models.constant import Constant
from ddf_fusion.models.control import Control
from ddf_fusion.models.registry import MOTION_MODELS
from ddf_fusion.models.settings import covariance
from ddf_fusion.scenario.model_lookup import find_model, settings_of
from ddf_fusion.scenario.place import Place
from ddf_fusion.scenario.schema import variable_schema

# The time from which a control input with no timetable holds.
_ALWAYS = -1e18


def build_variable(name: str, spec: Mapping[str, Any], dt: float, place: Place) -> Variable:
    """Build one entry of `variables`."""
    model = find_model(MOTION_MODELS, spec, place)
    place.check(spec, variable_schema(model))
    mean = np.array(spec["prior"]["mean"], dtype=float)
    with place.blamed():
        motion = model(len(mean), dt, **settings_of(model, spec))
    with (place / "prior" / "variance").blamed():
        prior = covariance(spec["prior"]["variance"], len(mean))
    control = Control(motion.control_size)
    if model.control_key is not None and model.control_key in spec:
        with (place / model.control_key).blamed():
            _schedule(control, spec[model.control_key], motion.control_size)
    return Variable(name, motion, mean, prior, control)


def build_landmark(name: str, position: Sequence[float], dt: float) -> Variable:
    """Build one entry of `landmarks`."""
    state = np.array(position, dtype=float)
    return Variable(name, Constant(len(state), dt), state, None, Control(0))


def _schedule(control: Control, given: list[Any], size: int) -> None:
    """Fill a control from one vector, or from a list of {time, value}."""
    timed = [isinstance(entry, dict) for entry in given]
    if any(timed) and not all(timed):
        raise ValueError(
            "this mixes numbers and {time, value} entries; give one vector, or only such entries"
        )
    changes = [(e["time"], e["value"]) for e in given] if all(timed) else [(_ALWAYS, given)]
    if len({time for time, _ in changes}) < len(changes):
        raise ValueError("two entries have the same time; remove one, or correct its time")
    for time, value in changes:
        if len(value) != size:
            raise ValueError(f"a value needs {size} numbers, not {len(value)}")
        control.set(float(time), np.array(value, dtype=float))
