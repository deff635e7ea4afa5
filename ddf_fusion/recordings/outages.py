"""Reads a timetable of radio outages from a CSV file."""

import math
from collections.abc import Collection
from pathlib import Path

from ddf_fusion.errors import unknown
from ddf_fusion.recordings.table import Table

_TIMES, _NAMES = ("start", "end"), ("robot", "neighbour")


def read_outages(path: Path, robots: Collection[str]) -> list[tuple[float, float, str, str]]:
    """Return each row's start, end, robot and neighbour. One with no end lasts for ever."""
    table, rows = Table(path, (*_TIMES, *_NAMES)), []
    for row in table:
        start, end = (table.number(row, column) for column in _TIMES)
        if row["end"].lower().lstrip("+") in ("", "inf", "infinity"):
            end = math.inf
        if not start <= end:
            raise table.error(
                f"an outage from {row['start'][:40]!r} to {row['end'][:40]!r} is no span of time; "
                "give the start and then the end, in seconds from step 0"
            )
        robot, neighbour = (row[column] for column in _NAMES)
        for name in (name for name in (robot, neighbour) if name and name not in robots):
            raise table.error(unknown("robot", name, robots))
        if robot and robot == neighbour:
            raise table.error(
                f"{robot!r} has no link to itself; for all its links, leave one empty"
            )
        rows.append((start, end, robot, neighbour))
    return rows
