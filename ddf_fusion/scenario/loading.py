"""Finds and loads scenarios, and applies overrides to them."""

import json
from collections.abc import Mapping, Set
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from ddf_fusion.errors import InputError, unknown
from ddf_fusion.resources import share_directory
from ddf_fusion.scenario.builders.open_team import list_team, simulated_roster
from ddf_fusion.scenario.builders.team import build_scenario
from ddf_fusion.scenario.format.location import YamlLocation
from ddf_fusion.scenario.format.profile import Profile, Spans, is_open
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
    document = _apply_overrides(document, overrides)
    if is_open(document):
        return list_team(simulated_roster(Profile.of(document, location)), overrides)
    return build_scenario(document, location, overrides)


def with_overrides(scenario: Scenario, **overrides: Any) -> Scenario:
    """Return a scenario with more overrides."""
    overrides = _to_plain_data(overrides)
    merged = _merge(scenario.overrides, overrides)
    if scenario.open is not None:
        roster = scenario.open.changed(lambda document: _apply_overrides(document, overrides))
        return list_team(roster, merged)
    return build_scenario(_apply_overrides(scenario.document, overrides), scenario.location, merged)


def with_files(scenario: Scenario, files: Mapping[str, Path]) -> Scenario:
    """Return an open team in which some robots have files of their own, with the same overrides."""
    if scenario.open is None:
        raise scenario.location.error(
            "this scenario lists its robots, so none can have a file of its own; that needs a "
            "scenario with 'team' and 'self'"
        )
    profiles = {}
    for robot, file in files.items():
        if (own := load_scenario(file, **scenario.overrides).open) is None:
            raise InputError(f"{file}: a robot's own file needs 'team' and 'self'")
        profiles[robot] = own.default
    return list_team(simulated_roster(scenario.open.default, profiles), scenario.overrides)


def with_robots(
    scenario: Scenario, running: Mapping[str, Spans], seen: Mapping[str, Set[str]] | None = None
) -> Scenario:
    """Return an open team with other robots. `seen` may say which targets each one measures."""
    assert scenario.open is not None
    return list_team(replace(scenario.open, running=running, seen=seen), scenario.overrides)


def as_listed(scenario: Scenario) -> Scenario:
    """Return the same robots as a listed team, which is the scenario itself unless it is open."""
    return scenario if scenario.open is None else replace(scenario, open=None, overrides={})


def homogeneous(scenario: Scenario) -> Scenario:
    """Return the baseline in which every robot holds, and so sends, every variable.

    A pose that odometry drives, or that has a localizer, stays with the robots that list it.
    """
    if scenario.open is not None:
        raise scenario.location.error("an open team has no baseline in which all hold everything")
    sources = (*scenario.odometry.values(), *(s for s in scenario.measuring if s.is_localizer))
    driven = {source.key.target for source in sources}
    names = [*scenario.variables, *scenario.groups]
    robots = {
        robot: {"variables": [v for v in names if v not in driven or v in own.scope]}
        for robot, own in scenario.robots.items()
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
