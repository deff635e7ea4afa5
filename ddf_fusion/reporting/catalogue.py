"""Lists the ready scenarios."""

import re
from itertools import takewhile
from pathlib import Path

from ddf_fusion.reporting.tables import Table
from ddf_fusion.scenario.loading import load_scenario, ready_scenarios


def ready_table() -> Table:
    """Each one's rule, and the first sentence of the comment that opens its file."""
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


def _opening_comment(file: Path) -> str:
    opening = takewhile(lambda line: line.startswith("#"), file.read_text("utf-8").splitlines())
    return " ".join(line[1:].strip() for line in opening)
