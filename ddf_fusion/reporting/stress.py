"""A fault campaign as sentences, tables and JSON."""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence

from ddf_fusion.evaluation.campaign import time_scale
from ddf_fusion.evaluation.misleading import DEVIATIONS, METRES
from ddf_fusion.evaluation.redundancy import remedy
from ddf_fusion.evaluation.stress import Campaign, Outcome, Verdict
from ddf_fusion.reporting.tables import NOTHING, Table

_UNSEEN = {
    Verdict.UNDETECTABLE: "cannot be told from healthy data",
    Verdict.LIKE_MOTION: "looks exactly like real motion",
}


def verdicts(campaign: Campaign) -> Iterator[str]:
    """Yield the result in plain words."""
    count, (alert, recovery) = len(campaign.tested), campaign.limits
    found = Counter(outcome.verdict for outcome in campaign.outcomes)
    yield f"{len(campaign.misleading)} of {count} faults mislead for over {alert:g} s."
    if campaign.misleading:
        yield (
            f"Of those, {found[Verdict.UNDETECTABLE]} cannot be told from healthy data, "
            f"{found[Verdict.LIKE_MOTION]} look exactly like real motion, and the monitor missed "
            f"{found[Verdict.MISSED]}."
        )
    if crashed := campaign.having(Verdict.CRASHED):
        yield f"The estimator crashed in {len(crashed)}, first with {crashed[0].crash}"
    yield (
        f"After {len(campaign.unrecovered)} of {count}, the estimate is not well {recovery:g} s "
        "after the fault has ended."
    )
    if uncovered := sum(outcome.time_uncovered > alert for outcome in campaign.tested):
        yield (
            f"In {uncovered}, a suspect estimate's covariance does not cover its error for over "
            f"{alert:g} s."
        )
    if untested := campaign.having(Verdict.UNTESTED):
        subjects = ", ".join(dict.fromkeys(outcome.fault.subject for outcome in untested))
        yield f"Another {len(untested)} changed no reading, and are not counted ({subjects})."


def conditions(campaign: Campaign, driven: Mapping[str, Sequence[float]]) -> Iterator[str]:
    """Yield what the campaign assumed, and what was wrong without any fault."""
    for pose, control in driven.items():
        yield (
            f"The scenario does not say how {pose} moves, so it went in a circle at "
            f"{control[0]:g} m/s."
        )
    if (scale := time_scale(campaign.scenario)) > 1:
        yield f"Since dt is long, all times are {scale:g} times the usual ones."
    for state in ("misleading", "suspect", "unknown"):
        names = [
            f"{name} ({seconds:.1f} s)"
            for (name, found), seconds in campaign.healthy.items()
            if found == state and seconds > campaign.limits.alert
        ]
        if names:
            yield f"These are {state} even with no fault, which is not counted: {', '.join(names)}."


def advice(campaign: Campaign) -> Iterator[str]:
    """Yield the faults that the team cannot detect, and after each lot, what would help."""
    lots: dict[str, dict[tuple[str, Verdict], list[Outcome]]] = defaultdict(dict)
    for outcome in campaign.having(*_UNSEEN):
        assert outcome.worst is not None
        lot = lots[remedy(campaign.scenario, outcome.fault, outcome.worst[1])]
        lot.setdefault((outcome.fault.subject, outcome.verdict), []).append(outcome)
    for text, lot in lots.items():
        for (subject, verdict), outcomes in lot.items():
            faults = "; ".join(dict.fromkeys(map(_name, outcomes)))
            yield f"{subject}, {_UNSEEN[verdict]}: {faults}."
        yield text


def summary_table(campaign: Campaign) -> Table:
    """One row for each sensor or pose and each kind of fault."""
    cells: dict[tuple[str, str], list[Outcome]] = defaultdict(list)
    for outcome in campaign.tested:
        cells[outcome.fault.subject, outcome.fault.kind.value].append(outcome)
    rows, shown = [], None
    for subject in dict.fromkeys(subject for subject, _ in cells):
        for kind, outcomes in ((k, o) for (s, k), o in cells.items() if s == subject):
            found = Counter(outcome.verdict for outcome in outcomes)
            rows.append(
                {
                    "of": "" if subject == shown else subject,
                    "fault": kind,
                    "runs": str(len(outcomes)),
                    "misled": str(len(outcomes) - found[Verdict.PASSED]),
                    "missed": str(found[Verdict.MISSED] + found[Verdict.CRASHED]),
                    "alert": f"{max(o.time_to_alert for o in outcomes):.1f}",
                    "recover": _recovery(max(o.time_to_recover for o in outcomes)),
                }
            )
            shown = subject
    note = (
        f"An estimate misleads while it is over {DEVIATIONS:g} standard deviations and "
        f"{METRES:g} m off, and is neither unknown nor suspect. The last two columns are the "
        'longest times to alert and to recover, in seconds; "no" is not by the end of the run.'
    )
    return Table("Faults by sensor and kind", rows, note)


def fault_table(campaign: Campaign, title: str, outcomes: Sequence[Outcome]) -> Table:
    """One row for each of some faults."""
    dt = campaign.scenario.dt
    rows = [
        {
            "of": o.fault.subject,
            "fault": _name(o),
            "start (s)": f"{o.fault.start * dt:.1f}",
            "rate (Hz)": f"{1 / (o.trial.thinning.every * dt):.3g}",
            "verdict": o.verdict.value,
            "alert (s)": f"{o.time_to_alert:.1f}",
            "recover (s)": _recovery(o.time_to_recover),
            "error (m)": f"{o.largest_error:.2f}",
            "uncovered (s)": f"{o.time_uncovered:.1f}",
            "warnings name": ", ".join(o.named) or NOTHING,
        }
        for o in outcomes
    ]
    return Table(title, rows)


def json_line(campaign: Campaign, outcome: Outcome) -> str:
    """Return one fault's line of `--out`."""
    fault, dt = outcome.fault, campaign.scenario.dt
    robot, variable = outcome.worst or (None, None)
    is_unseen = outcome.verdict in _UNSEEN
    line = {
        "subject": fault.subject,
        "kind": fault.kind.value,
        "size": fault.size,
        "targets": fault.targets,
        "values": fault.values,
        "start": round(fault.start * dt, 9),
        "end": round(fault.stop * dt, 9),
        "interval": round(outcome.trial.thinning.every * dt, 9),
        "verdict": outcome.verdict.value,
        "time_to_alert": outcome.time_to_alert,
        "robot": robot,
        "variable": variable,
        "detectable_after": outcome.detectable_after,
        "time_to_recover": _finite(outcome.time_to_recover),
        "largest_error": _finite(outcome.largest_error),
        "time_suspect": outcome.time_suspect,
        "time_uncovered": outcome.time_uncovered,
        "named": outcome.named,
        "advice": remedy(campaign.scenario, fault, variable) if is_unseen and variable else None,
        "crash": outcome.crash,
    }
    return json.dumps(line) + "\n"


def _name(outcome: Outcome) -> str:
    fault = outcome.fault
    return f"{fault.kind.value} ({fault.size})" if fault.size else fault.kind.value


def _recovery(seconds: float) -> str:
    return f"{seconds:.1f}" if math.isfinite(seconds) else "no"


def _finite(number: float) -> float | None:
    return number if math.isfinite(number) else None
