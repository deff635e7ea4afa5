"""The fault campaign: in full on single robots and drones, and a sample of it on ready teams."""

from collections.abc import Iterator

from benchmarks.single_robots import SINGLE_DRONES, SINGLE_ROBOTS
from ddf_fusion.evaluation.campaign import plan, sample
from ddf_fusion.evaluation.stress import Verdict, stress
from ddf_fusion.reporting.tables import Table
from ddf_fusion.scenario.loading import load_scenario

SEED, SAMPLE = 0, 28
TEAMS = ("convoy4", "warehouse", "hand_down", "swarm")


def run() -> Iterator[Table]:
    """One row for each team."""
    rows = []
    for name in (*SINGLE_ROBOTS, *SINGLE_DRONES, *TEAMS):
        scenario = load_scenario((SINGLE_ROBOTS | SINGLE_DRONES).get(name, name))
        trials = plan(scenario, SEED)
        campaign = stress(scenario, sample(trials, SAMPLE, SEED) if name in TEAMS else trials)
        rows.append(
            {
                "team": name,
                "faults": str(len(campaign.tested)),
                "mislead over 3 s": str(len(campaign.misleading)),
                "undetectable": str(len(campaign.having(Verdict.UNDETECTABLE))),
                "like motion": str(len(campaign.having(Verdict.LIKE_MOTION))),
                "missed": str(len(campaign.having(Verdict.MISSED, Verdict.CRASHED))),
                "misleading in all (s)": f"{sum(o.time_to_alert for o in campaign.tested):.0f}",
                "not well after 15 s": str(len(campaign.unrecovered)),
            }
        )
    yield Table(f"Fault campaigns, with seed {SEED}", rows)
