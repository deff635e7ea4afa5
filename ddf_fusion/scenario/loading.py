"""Finds and loads scenarios, and applies overrides to them."""

import json
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from ddf_fusion.errors import InputError, unknown
from ddf_fusion.resources import share_directory
from ddf_fusion.scenario.builders.team import build_scenario
from ddf_fusion.scenario.format.location import YamlLocation
from ddf_fusion.scenario.format.yaml_reader import read_yaml
from ddf_fusion.scenario.scenario import Scenario


def load_scenario(source: str | PathLike[str] | Mapping[str, Any], **overrides: Any) -> Scenario:
    """Load a YAML file, a ready scenario by name, or a mapping of the same form.

        load_scenario("chain4", fusion="federated")

    `overrides` are merged in, mapping by mapping, before anything is checked; None removes a key.
    Bad input raises `InputError`.
    """
    if isinstance(source, Mapping):
        document, location = _to_plain_data(source), YamlLocation("scenario", {})
    else:
        path = find_scenario(source)
        document, lines = read_yaml(path)
        # An error in an override must not be reported at the line that it replaced.
        replaced = {(key,) for key, value in overrides.items() if not isinstance(value, Mapping)}
        lines = {keys: line for keys, line in lines.items() if keys not in replaced}
        location = YamlLocation(str(path), lines)
    overrides = _to_plain_data(overrides)
    return build_scenario(_apply_overrides(document, overrides), location, overrides)


def with_overrides(scenario: Scenario, **overrides: Any) -> Scenario:
    """Return a scenario with more overrides."""
    overrides = _to_plain_data(overrides)
    document = _apply_overrides(scenario.document, overrides)
    return build_scenario(document, scenario.location, _merge(scenario.overrides, overrides))


def homogeneous(scenario: Scenario) -> Scenario:
    """Return the baseline in which every robot holds, and so sends, every variable.

    A pose that odometry drives, or that has a localizer, stays with its robot.
    """
    own = (*scenario.odometry.values(), *(s for s in scenario.measuring if s.is_localizer))
    drivers = {s.key.target: s.key.robot for s in own}
    names = [*scenario.variables, *scenario.groups]
    robots = {
        robot: {"variables": [v for v in names if drivers.get(v, robot) == robot]}
        for robot in scenario.robots
    }
    variables = {name: {"shares": None} for name in scenario.variables}
    return with_overrides(scenario, robots=robots, variables=variables)


def ready_scenarios() -> dict[str, Path]:
    """Return the files of the scenarios that ship with the package, by name."""
    return {file.stem: file for file in sorted((share_directory() / "config").glob("*.yaml"))}


def find_scenario(source: str | PathLike[str]) -> Path:
    """Return the file itself if there is one, or else the ready scenario of that name."""
    path = Path(source)
    ready = ready_scenarios()
    name = str(source).removesuffix(".yaml")
    if path.is_dir() or not path.exists():
        if name in ready:
            return ready[name]
        raise InputError(f"{source}: no such file, and an {unknown('ready scenario', name, ready)}")
    return path


def _merge(base: Any, changes: Any) -> Any:
    """Merge mappings key by key; anything else replaces."""
    if not (isinstance(base, Mapping) and isinstance(changes, Mapping)):
        return changes
    return {**base, **{key: _merge(base.get(key), value) for key, value in changes.items()}}


def _apply_overrides(document: Any, overrides: Mapping[str, Any]) -> Any:
    """Merge overrides into a document. One that is None removes its key."""
    if not isinstance(document, Mapping):
        return document
    result = dict(document)
    for key, value in overrides.items():
        if value is None:
            result.pop(key, None)
        elif isinstance(value, Mapping) and isinstance(result.get(key), Mapping):
            result[key] = _apply_overrides(result[key], value)
        else:
            result[key] = value
    return result


def _to_plain_data(value: Mapping[str, Any]) -> Any:
    """Copy Python data into the types that a YAML file can hold."""
    try:
        return json.loads(json.dumps(value, allow_nan=False, default=lambda array: array.tolist()))
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(
            f"a scenario holds only text, finite numbers, lists and mappings: {error}"
        ) from None
