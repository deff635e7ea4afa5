"""Builds a sensor's `Fields`, and checks them against its model."""

import math

from ddf_fusion.fusion.types.sources import MeasurementSource, Source
from ddf_fusion.scenario.format.fields import FieldPath, Fields, as_text, parse_path
from ddf_fusion.scenario.format.location import Spec, YamlLocation
from ddf_fusion.scenario.format.wiring import POSE_QUANTITIES, quantity

# What cannot be moved to another origin, since it does not say where its target is.
_FROM_ANTENNA = ("range", "bearing", "azimuth_elevation")


def build_fields(
    spec: Spec, sources: list[Source], groups: Spec, location: YamlLocation
) -> Fields | None:
    """Validate the key `fields` of the sensor at `location`, if it has one."""
    if "fields" not in spec:
        return None
    given, here = spec["fields"], location / "fields"
    if "message" not in spec:
        raise here.error("fields are read from a message, so give 'message' and 'topics' too")
    if ("values" in given) == ("pose" in given):
        raise here.error("give either 'values', or the 'pose' that they follow from")
    if "each" not in given and groups.keys() & spec["topics"]:
        raise here.error("a group needs 'each', the array with all the detections of one scan")
    if "ids" in spec and not given.keys() & {"id", "each"}:
        raise (location / "ids").error("give the field that holds these as 'id' in 'fields'")
    for source in sources:
        if "values" in given:
            _check_count(len(given["values"]), source, here / "values")
            _check_mount(spec, source, location / "mount")
        elif not isinstance(source, MeasurementSource) or quantity(source) not in POSE_QUANTITIES:
            raise (here / "pose").error("this sensor cannot read a pose; name its 'values'")
    paths = {key: _path(given[key], here / key) for key in ("each", "id", "pose") if key in given}
    where = given.get("where", {})
    return Fields(
        each=paths.get("each", ()),
        id=paths.get("id", ()),
        is_indexed="ids" in spec and "id" not in given,
        where={_path(name, here / "where"): as_text(value) for name, value in where.items()},
        values=tuple(_path(name, here / "values") for name in given.get("values", ())),
        scale=_scale(given, here / "scale"),
        pose=paths.get("pose", ()),
    )


def _path(text: str, location: YamlLocation) -> FieldPath:
    with location.locate_errors():
        return parse_path(str(text))


def _check_count(count: int, source: Source, location: YamlLocation) -> None:
    sizes = {*source.given_sizes, *([3] if quantity(source) == "position" else [])}
    if count not in sizes:
        needed = " or ".join(map(str, sorted(sizes)))
        raise location.error(f"a reading of this sensor has {needed} values, not {count}")


def _check_mount(spec: Spec, source: Source, location: YamlLocation) -> None:
    if "mount" not in spec:
        return
    if quantity(source) in _FROM_ANTENNA:
        antenna = spec.get("antenna", (0, 0))
        if math.dist(spec["mount"][: len(antenna)], antenna) > 1e-6:
            raise location.error(
                "a range or a direction holds only where it was measured; give that point as the "
                "sensor's 'antenna' too"
            )
    elif quantity(source) not in ("position", "pose", "range_bearing"):
        raise location.error(
            "this sensor's values are used as they stand, so a mount has no effect; remove the key"
        )


def _scale(given: Spec, location: YamlLocation) -> tuple[float, ...]:
    count, scale = len(given.get("values", ())), given.get("scale", 1.0)
    if "scale" in given and not count:
        raise location.error("a scale multiplies 'values', and a 'pose' has to be in metres")
    factors = scale if isinstance(scale, list | tuple) else [scale] * count
    if len(factors) != count or not all(factors):
        raise location.error(f"give one factor, or one for each of the {count} values, and no zero")
    return tuple(map(float, factors))
