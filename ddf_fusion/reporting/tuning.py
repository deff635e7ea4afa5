"""The result of `tune`, in words and in a table."""

import math
from collections.abc import Iterator

from ddf_fusion.evaluation.tuning.parameters import CALIBRATION_KEYS, UNIT, VARIANCE_KEYS
from ddf_fusion.evaluation.tuning.results import Finding, Result, Verdict
from ddf_fusion.reporting.tables import NOTHING, Table
from ddf_fusion.scenario.scenario import Scenario

NOTHING_TO_TUNE = (
    "Nothing can be learnt, because the scenario has no sensor but odometry or a localiser. A pose "
    "with a localiser adapts its own process noise."
)


def changes(result: Result, margin: float) -> Table:
    """Return a row for each value that changes."""
    rows = []
    for finding in (finding for finding in result.findings if finding.verdict.is_change):
        parameter, key = finding.parameter, finding.parameter.setting.key
        given = parameter.setting.start if key in CALIBRATION_KEYS else parameter.setting.given
        rows.append(
            {
                "of": _entries(finding),
                "key": _key(finding),
                "was": NOTHING if given is None else f"{parameter.number_in(given):.3g}",
                "learnt": f"{finding.value:.3g} {_precision(finding)}",
                "written": f"{finding.value * (margin if key in VARIANCE_KEYS else 1):.3g}",
            }
        )
    note = "Each variance and density is shown as its square root, and is written as the square."
    return Table("Changes", rows, note)


def unchanged(result: Result) -> Iterator[str]:
    """Say which values stay as they were, and why."""
    for verdict, opening in (
        (Verdict.CONFIRMED, "The recording agrees with"),
        (Verdict.UNDETERMINED, "This recording cannot determine, and so leaves as they were"),
    ):
        by_key: dict[str, list[str]] = {}
        for finding in (finding for finding in result.findings if finding.verdict is verdict):
            reason = f" ({finding.reason})" if finding.reason else ""
            by_key.setdefault(_key(finding), []).append(_entries(finding) + reason)
        if by_key:
            items = (f"the {key} of {', '.join(entries)}" for key, entries in by_key.items())
            yield f"{opening}: {'; '.join(items)}."


def judgement(result: Result) -> Iterator[str]:
    """Say how much better the part of the recording that was not used is predicted."""
    if (fit := result.fit) is None:
        yield "The values have not been checked on a part of the recording that was left out."
        return
    yield (
        f"The {fit.values} values after {fit.since:.0f} s were not used for learning. Their log "
        f"likelihood {'rises' if fit.gain >= 0 else 'falls'} by {abs(fit.gain):.2f} for each, "
        f"and their innovations go from {fit.spreads[0]:.2g} to {fit.spreads[1]:.2g} times the "
        "expected size, before the margin."
    )
    if fit.gain < -0.05 or fit.spreads[1] > 1.5:
        yield "That is a poor fit, so the recording's end is unlike the rest. Try a longer one."
    if fit.faulty > 0.005:
        yield f"Apart from single outliers, {fit.faulty:.0%} of the values were left out as faults."


def limits(scenario: Scenario) -> Iterator[str]:
    """Say what the scenario's rule keeps from being learnt."""
    if not all(map(scenario.allows_slow_errors, scenario.robots)):
        yield (
            f"the rule {scenario.fusion} cannot allow for slow errors, so none are looked for; if "
            "the sensors have any, the variances will be too small, so prefer the rule pooled"
        )


def _entries(finding: Finding) -> str:
    entries = finding.parameter.setting.entries
    first = "/".join(map(str, entries[0][1::2]))
    return f"{first} and {len(entries) - 1} more" if entries[1:] else first


def _key(finding: Finding) -> str:
    key, label = finding.parameter.setting.key, finding.parameter.label
    return f"{key} ({label})" if label else key


def _precision(finding: Finding) -> str:
    key = finding.parameter.setting.key
    if finding.verdict is Verdict.ROUGH or not math.isfinite(finding.error):
        return f"({finding.reason or 'rough'})"
    error = finding.error * (UNIT if key in CALIBRATION_KEYS else finding.value)
    return f"+-{error:.1g}"
