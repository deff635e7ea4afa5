"""Describes the command line and the Python API as a user meets them."""

import dataclasses
import inspect
import re

from support.commands import run_here


def ddf_fusion(*arguments):
    """Run `python -m ddf_fusion` in this process, and return its standard output."""
    result = run_here(*arguments)
    assert not result.returncode, result.stderr
    return result.stdout


def flags(*command):
    """Return the flags that the help defines. Using one proves less: argparse takes prefixes."""
    definitions = re.findall(r"(?m)^  (-\S+(?: \S+)*)", ddf_fusion(*command, "--help"))
    return sorted(re.findall(r"(?<!\S)--?\w[\w-]*", " ".join(definitions)))


def table_numbers(text):
    """Return the numbers in each robot's row of a printed table, as they are written."""
    rows = re.findall(r"(?m)^\W*(robot\d+|r\d+)\s(.*)", text)
    return {robot: re.findall(r"-?\d[\d.]*", rest) for robot, rest in rows}


def parameters(function):
    """Return each parameter as [name, kind, default], with None for no default."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def description(thing):
    """Return a function's parameters, or a class's with its bases, fields and public members."""
    if not inspect.isclass(thing):
        return {"calls": {"": parameters(thing)}}
    members = {name: getattr(thing, name) for name in dir(thing) if not name.startswith("_")}
    if issubclass(thing, Exception):
        members = {name: m for name, m in members.items() if not hasattr(Exception, name)}
    fields = [f.name for f in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
    calls = {
        name: parameters(member)
        for name, member in members.items()
        if inspect.isfunction(member) or inspect.ismethod(member)
    }
    if inspect.isfunction(thing.__init__):
        calls[""] = parameters(thing)
    return {
        "bases": [base.__name__ for base in thing.__mro__ if base.__module__ == "builtins"],
        "fields": fields,
        "members": sorted({*members, *fields}),
        "calls": calls,
    }
