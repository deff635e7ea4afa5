"""The text of the files that converters write."""

from collections.abc import Iterable, Mapping
from typing import Any

import yaml

LOG = "time,robot,sensor,target,z1,z2"
TRUTH = "time,variable,p1,p2"


def table(header: str, rows: Iterable[str]) -> str:
    """Return a CSV file with its rows in order of time. Rows of one time keep their order."""
    return "\n".join([header, *sorted(rows, key=lambda row: float(row.partition(",")[0])), ""])


def cells(values: Iterable[float], decimals: int) -> str:
    """Return numbers as the cells of a row."""
    return ",".join(f"{value:.{decimals}f}" for value in values)


def rounded(values: Iterable[float]) -> list[float]:
    """Return a position or a pose for a scenario, in whole millimetres and milliradians."""
    return [round(float(value), 3) for value in values]


def scenario_text(comment: str, document: Mapping[str, Any]) -> str:
    """Return a scenario file that opens with a comment."""
    body = yaml.dump(document, Dumper=_Dumper, sort_keys=False, default_flow_style=None, width=100)
    return f"# {comment}\n{body}"


class _Dumper(yaml.SafeDumper):
    """Writes a repeated value in full each time."""

    def ignore_aliases(self, data: Any) -> bool:
        return True
