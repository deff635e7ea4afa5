"""`python -m benchmarks [NAME ...]` prints the named benchmarks' tables."""

import argparse
from importlib import import_module

from ddf_fusion.errors import unknown
from ddf_fusion.reporting.terminal import show

DEFAULT = (
    "step",
    "crowd",
    "scale",
    "team_size",
    "open_teams",
    "catch_up",
    "tracking",
    "monte_carlo",
    "analysis",
    "endurance",
    "deployed",
    "ros",
)
#: These measure accuracy or need a public data set, and run only when named.
OTHERS = (
    "rules",
    "mrclam",
    "localizer",
    "convoy",
    "swarm",
    "unknown_starts",
    "late_starts",
    "cooperative",
    "cooperative_step",
    "outages",
    "cameras",
    "tuning",
    "stress",
    "false_alarms",
)


def main() -> None:
    """Run the benchmarks."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(DEFAULT + OTHERS)}")
    for name in parser.parse_args().names or DEFAULT:
        if name not in DEFAULT + OTHERS:
            parser.error(unknown("benchmark", name, DEFAULT + OTHERS))
        for table in import_module(f"benchmarks.{name}").run():
            show(table)


if __name__ == "__main__":
    main()
