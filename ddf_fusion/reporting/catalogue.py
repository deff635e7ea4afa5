"""Lists the ready scenarios."""

import re
from itertools import takewhile
from pathlib import Path

from ddf_fusion.reporting.tables import Table
from ddf_fusion.resources import share_directory
from ddf_fusion.scenario.loading import load_scenario


def ready_table() -> Table:
    """Each one's rule, and the first sentence of the comment that opens its file."""
    rows, recorded = [], []
    for file in sorted((share_directory() / "config").glob("*.yaml")):
        scenario, comment = load_scenario(file), _opening_comment(file)
        if "ddf-fusion replay" in comment:
            recorded.append(file.stem)
        else:
            gist = re.split(r"(?<=\.) ", comment)[0]
            rows.append({"scenario": file.stem, "rule": scenario.fusion, "what happens": gist})
    note = f"These are meant for recordings, with `ddf-fusion replay`: {', '.join(recorded)}."
    return Table("Ready scenarios", rows, note)


def _opening_comment(file: Path) -> str:
    opening = takewhile(lambda line: line.startswith("#"), file.read_text("utf-8").splitlines())
    return " ".join(line[1:].strip() for line in opening)
