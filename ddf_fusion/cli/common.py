"""What several subcommands have in common: options, output files and comparison runs."""

import math
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ddf_fusion.errors import InputError, unknown
from ddf_fusion.evaluation.cost import homogeneous_cost, measure_cost
from ddf_fusion.files import check_writable, replacing
from ddf_fusion.fusion.rules import RULES
from ddf_fusion.numbers import MAX_INT, checked_number
from ddf_fusion.recordings.outages import read_outages
from ddf_fusion.reporting.tables import Table, cost_table
from ddf_fusion.reporting.terminal import warn
from ddf_fusion.scenario.format.schema import MAX_STEPS, SCENARIO
from ddf_fusion.scenario.format.yaml_reader import parse_yaml
from ddf_fusion.scenario.loading import homogeneous, load_scenario, with_files, with_overrides
from ddf_fusion.scenario.scenario import Scenario
from ddf_fusion.simulation.network import Faults
from ddf_fusion.simulation.radio import Outages


def within(kind: type, minimum: float, maximum: float = math.inf) -> Callable[[str], Any]:
    """Return an argparse type for a finite number in a range."""
    return parsed_by(lambda text: checked_number(text, kind, minimum, maximum))


def parsed_by(parse: Callable[[str], Any]) -> Callable[[str], Any]:
    """Return an argparse type that shows the user why `parse` has raised ValueError."""

    def convert(text: str) -> Any:
        try:
            return parse(text)
        except ValueError as error:
            raise ArgumentTypeError(str(error)) from None

    return convert


def _setting(text: str) -> tuple[str, Any]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals:
        raise ValueError(f"{text[:80]!r} has no value; write KEY=VALUE, as in links=all")
    if key not in SCENARIO["properties"]:
        raise ValueError(unknown("key", key, SCENARIO["properties"]))
    return key, parse_yaml(value, f"the value of {key}")[0] if value else None


def _robot_file(text: str) -> tuple[str, Path]:
    robot, equals, file = text.partition("=")
    if not (robot and equals and file):
        raise ValueError(f"{text[:80]!r} is not NAME=FILE, as in drone1=drone.yaml")
    return robot, Path(file)


_OPTIONS: dict[str, dict[str, Any]] = {
    "scenario": {"metavar": "SCENARIO", "help": "a YAML file, or a ready scenario such as chain4"},
    "log": {"type": Path, "metavar": "LOG", "help": "a CSV log, a bag or an MRCLAM folder"},
    "--fusion": {
        "choices": list(RULES),
        "metavar": "RULE",
        "help": f"the fusion rule, in place of the scenario's: one of {', '.join(RULES)}",
    },
    "--send-period": {
        "type": within(float, 0),
        "metavar": "S",
        "help": "the seconds between two messages to a neighbour",
    },
    "--homogeneous": {
        "action": "store_true",
        "help": "let every robot hold every variable, as a baseline",
    },
    "--steps": {"type": within(int, 1, MAX_STEPS), "metavar": "N", "help": "how many steps to run"},
    "--seed": {
        "type": within(int, 0, MAX_INT),
        "default": 0,
        "metavar": "N",
        "help": "the random seed",
    },
    "--speed": {
        "type": within(float, 0),
        "default": 1.0,
        "metavar": "X",
        "help": "a multiple of real time; 0 is as fast as possible",
    },
    "--loss": {
        "type": within(float, 0, 1),
        "default": 0.0,
        "metavar": "P",
        "help": "the probability that a message between two robots is lost",
    },
    "--radio-range": {
        "type": within(float, 0),
        "metavar": "METRES",
        "help": "a link is up while the true distance between its robots is less than this",
    },
    "--outages": {
        "type": Path,
        "metavar": "FILE",
        "help": "a CSV file of the times at which links are down: start,end,robot,neighbour",
    },
    "--set": {
        "type": parsed_by(_setting),
        "action": "append",
        "default": [],
        "metavar": "KEY=VALUE",
        "help": "override a top-level key of the scenario with a YAML value, as in links=all",
    },
    "--robot": {
        "type": parsed_by(_robot_file),
        "action": "append",
        "default": [],
        "dest": "robot_files",
        "metavar": "NAME=FILE",
        "help": "in an open team, give one robot a file of its own; may be repeated",
    },
    "--truth": {
        "type": Path,
        "metavar": "FILE",
        "help": "a CSV file of true positions to score against",
    },
    "--out": {
        "type": Path,
        "metavar": "FILE",
        "help": "write every step's results here, as JSON Lines",
    },
    "--report": {
        "type": Path,
        "metavar": "FILE.html",
        "help": "write a page with a playback and figures here",
    },
}
_OUTPUTS = ("out", "report", "rviz", "rqt")
_PAPER_RULES = {"channel_filter", "channel_filter_plain"}


def add(parser: ArgumentParser, *names: str) -> None:
    """Add some of the common options to a command."""
    for name in names:
        parser.add_argument(name, **_OPTIONS[name])


def scenario_of(options: Namespace, fusion: str | None, quiet: bool = False) -> Scenario:
    """Load the scenario as the options change it, and check the output paths before any work."""
    given = {key: getattr(options, key, None) for key in ("send_period", "radio_range")}
    flags = {k: v for k, v in (given | {"fusion": fusion}).items() if v is not None}
    scenario = load_scenario(options.scenario, **dict(getattr(options, "set", ())) | flags)
    scenario = with_robot_files(scenario, options)
    if getattr(options, "homogeneous", False):
        scenario = homogeneous(scenario)
    paths: list[Path | None] = [
        Path(scenario.location.file),
        *(file for _, file in getattr(options, "robot_files", ())),
        getattr(options, "log", None),
        getattr(options, "truth", None),
        getattr(options, "outages", None),
    ]
    for output in filter(None, (getattr(options, name, None) for name in _OUTPUTS)):
        check_writable(output)
        if any(path and path.resolve() == output.resolve() for path in paths):
            raise InputError(f"{output}: this command reads or writes that file already")
        paths.append(output)
    if not quiet:
        warn(f"{scenario.location.file}: {text}" for text in scenario.warnings())
    return scenario


def with_robot_files(scenario: Scenario, options: Namespace) -> Scenario:
    """Return the scenario with the robots that `--robot` gives."""
    files = getattr(options, "robot_files", [])
    if len(dict(files)) < len(files):
        raise InputError("--robot gives two files to one name; each robot needs its own name")
    return with_files(scenario, dict(files)) if files else scenario


def faults(options: Namespace) -> Faults:
    """Return the links' faults that `--loss` and `--seed` ask for."""
    return Faults(loss=options.loss, seed=options.seed)


def outages(options: Namespace, scenario: Scenario) -> Outages | None:
    """Return the outages that `--outages` asks for."""
    if options.outages is None:
        return None
    return Outages(read_outages(options.outages, scenario.robots), scenario.dt)


@contextmanager
def writer(path: Path | None) -> Iterator[Callable[[str], object] | None]:
    """Yield a function that writes to `--out`, or None if that was not given."""
    if path is None:
        yield None
    else:
        with replacing(path) as file:
            yield file.write


def counterpart(scenario: Scenario) -> list[Scenario]:
    """For `channel_filter` or `channel_filter_plain`, return the scenario under the other rule."""
    others = _PAPER_RULES - {scenario.fusion} if scenario.fusion in _PAPER_RULES else ()
    return [with_overrides(scenario, fusion=rule) for rule in others]


def cost_table_of(scenario: Scenario, options: Namespace) -> Table:
    """Measure the cost table. What is lost may be sent again, so the loss counts."""
    measured = measure_cost(scenario, faults(options), 100 if options.loss else 20)
    return cost_table(scenario.fusion, measured, homogeneous_cost(scenario))
