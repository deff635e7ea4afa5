"""Drafts a scenario for a bag as a user would, and looks at the result."""

import numpy as np

from ddf_fusion import load_scenario
from support.bags import write_bag
from support.commands import read_lines, run
from support.stock_robot import types


def draft_and_replay(folder, *robots, bag=None, warns=(), may_warn=()):
    """Run init, check and replay. Return the scenario, its text, and the output's lines."""
    rows = sorted((row for robot in robots for row in robot.rows), key=lambda row: row[2])
    bag = bag or write_bag(folder / "bag", rows, types=types())
    file, out = folder / "team.yaml", folder / "out.jsonl"
    said = run("init", bag, "--out", file).stderr + run("check", file).stderr
    said += run("replay", file, bag, "--out", out).stderr
    warnings = [line for line in said.splitlines() if line.startswith("warning")]
    warnings = [line for line in warnings if not any(text in line for text in may_warn)]
    assert len(warnings) == len(warns), warnings
    assert all(text in line for text, line in zip(warns, warnings, strict=True)), warnings
    scenario = load_scenario(file)
    assert scenario.start_time is None  # Which would tie it to this bag's clock.
    assert "): ." not in file.read_text()  # Every unused topic has a reason.
    return scenario, file.read_text(), list(read_lines(out).values())


def state(line, name):
    first = sum(line["sizes"][: line["variables"].index(name)])
    return np.array(line["mean"][first:])


def sensors(scenario, robot="robot"):
    return scenario.document["robots"][robot]["sensors"]
