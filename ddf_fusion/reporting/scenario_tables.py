"""Scenarios as tables: who holds and who shares what, and which scenarios are ready to run."""

import re
from collections.abc import Iterable
from itertools import takewhile
from pathlib import Path

from ddf_fusion.files import read_text
from ddf_fusion.fusion.rules.pooled.plan import Cluster
from ddf_fusion.reporting.tables import NOTHING, Table
from ddf_fusion.scenario.format.yaml_reader import MAX_MEGABYTES
from ddf_fusion.scenario.loading import load_scenario, ready_scenarios
from ddf_fusion.scenario.planning.pooled import team_plan
from ddf_fusion.scenario.scenario import Scenario

# A longer list of clusters is cut short.
_MAX_NAMED = 6
_MAX_DESCRIPTION = 600


def team_tables(scenario: Scenario) -> list[Table]:
    """Who holds and who shares what."""
    if scenario.open is not None:
        return [open_table(scenario)]
    robots = [
        {
            "robot": name,
            "states": str(robot.scope.size),
            "holds": ", ".join([*robot.scope.names, *robot.groups]),
            "sensors": "; ".join(
                f"{n} sees {', '.join([*s.sources, *s.detectors])}"
                for n, s in robot.sensors.items()
            )
            or NOTHING,
        }
        for name, robot in scenario.robots.items()
    ]
    links = [
        {
            "link": f"{a} - {b}",
            "states": str(common.size),
            "shares": ", ".join([*common.names, *groups]) or "nothing",
        }
        for a, b in scenario.topology.links
        for common in [scenario.topology.common(a, [b])]
        for groups in [[g for g in scenario.robots[a].groups if g in scenario.robots[b].groups]]
    ]
    shares = [
        {
            "variable": name,
            "shares": ", ".join(f"{robot} {share:.3g}" for robot, share in held.items()),
        }
        for name, held in scenario.shares.items()
        if len(held) > 1 and scenario.fusion == "federated"
    ]
    tables = [Table("Robots", robots), Table("Links", links), Table("Information shares", shares)]
    return [table for table in tables if table.rows]


def open_table(scenario: Scenario) -> Table:
    """What each robot of an open team says of itself."""
    roster, rows = scenario.open, []
    assert roster is not None
    for robot in scenario.robots:
        own, values = roster.profile(robot).own, roster.profile(robot).placeholders(robot)
        start = "at its prior" if "prior" in own.get("pose", ()) else "unknown"
        sensors = (f"{n} sees {_listed(s['targets'])}" for n, s in own["sensors"].items())
        rows.append(
            {
                "robot": robot,
                "pose": f"{own['pose']['model']}, starts {start}" if "pose" in own else NOTHING,
                "ids": ", ".join(f"{kind} {values[kind]}" for kind in own["ids"]) or NOTHING,
                "lists": _listed(own["variables"]),
                "sensors": "; ".join(sensors) or NOTHING,
            }
        )
    return Table("Robots", rows, "These robots are run here. A robot of any other name may join.")


def pool_tables(scenario: Scenario) -> list[Table]:
    """The clusters that the rule `pooled` forms, and the unlisted variables of each robot."""
    plan = team_plan(scenario)

    def declared(cluster: Cluster) -> list[str]:
        return [variable.name for variable in cluster.moving if variable.name in scenario.variables]

    clusters = [
        {
            "clusters": _listed(" + ".join(declared(c)) for c in batch.clusters),
            "states each": str(batch.clusters[0].size),
            "holders": ", ".join(robot for robot in scenario.robots if robot in batch.holders),
            "statics touched": ", ".join(batch.statics.names) or NOTHING,
        }
        for batch in plan.batches
        if declared(batch.clusters[0])
    ]
    guests = []
    for name, robot in scenario.robots.items():
        pool = plan.for_robot(name)
        moving = (name for batch in pool.batches for c in batch.clusters for name in declared(c))
        guests.append(
            {
                "robot": name,
                "guest statics": _listed(v.name for v in pool.statics if v.name not in robot.scope),
                "unlisted moving variables": _listed(
                    name for name in moving if name not in robot.scope
                ),
            }
        )
    tied = "Measurements tie a cluster's variables together, so they are sent to all its holders."
    hidden = "A robot also estimates these, but does not report them."
    tables = [
        Table("Clusters under pooled", clusters, tied),
        Table("Guests under pooled", guests, hidden),
    ]
    return [table for table in tables if len(table.headings) > 1]


def _listed(names: Iterable[str]) -> str:
    shown = list(names)
    if len(shown) > _MAX_NAMED:
        shown[_MAX_NAMED - 1 :] = [f"and {len(shown) - _MAX_NAMED + 1} more"]
    return ", ".join(shown) or NOTHING


def ready_table() -> Table:
    """Each ready scenario's rule, and the first sentence of the comment that opens its file."""
    rows, recorded = [], []
    for name, file in ready_scenarios().items():
        comment = _opening_comment(file)
        if "ddf-fusion replay" in comment:
            recorded.append(name)
        else:
            rule, gist = load_scenario(file).fusion, re.split(r"(?<=\.) ", comment)[0]
            rows.append({"scenario": name, "rule": rule, "what happens": gist})
    note = f"These are meant for recordings, with `ddf-fusion replay`: {', '.join(recorded)}."
    return Table("Ready scenarios", rows, note)


def description(scenario: Scenario) -> str:
    """Return what the scenario's file says of itself, and its rule."""
    file = Path(scenario.location.file)
    comment = _opening_comment(file, until_command=True) if file.is_file() else ""
    return f"{comment[:_MAX_DESCRIPTION]} The fusion rule is {scenario.fusion}.".lstrip()


def _opening_comment(file: Path, until_command: bool = False) -> str:
    """A command is indented, and comes after the line that introduces it with a colon."""
    lines = (line for line in read_text(file, MAX_MEGABYTES).splitlines() if "$schema=" not in line)
    opening = list(takewhile(lambda line: line.startswith("#"), lines))
    if until_command:
        opening = list(takewhile(lambda line: not line.startswith("#  "), opening))
        opening = opening[:-1] if opening and opening[-1].endswith(":") else opening
    return " ".join(line.lstrip("#").strip() for line in opening)
