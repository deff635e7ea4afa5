"""What tuning has found, and the values to write."""

import math
from collections import defaultdict
from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from ddf_fusion.evaluation.tuning.parameters import VARIANCE_KEYS, Parameter, Setting, Values

#: The default factor on each learnt standard deviation, for what one recording cannot show.
MARGIN = 2.0


class Verdict(Enum):
    """What the recording says about a value."""

    LEARNT = "learnt"
    #: It is imprecise, but the value that was given is contradicted, or is probably too small.
    ROUGH = "rough"
    CONFIRMED = "confirmed"
    UNDETERMINED = "undetermined"

    @property
    def is_change(self) -> bool:
        """Whether the value is replaced."""
        return self in (Verdict.LEARNT, Verdict.ROUGH)


class Finding(NamedTuple):
    """One parameter's verdict, with a reason if there is a special one."""

    parameter: Parameter
    verdict: Verdict
    reason: str
    #: The parameter, the number that it stands for, and the parameter's standard error.
    point: float
    value: float
    error: float


class Fit(NamedTuple):
    """How well the values after some time, in seconds from step 0, are predicted."""

    since: float
    values: int
    #: The gain in log likelihood for each value.
    gain: float
    #: The RMS of the innovations in standard deviations, before and after.
    spreads: tuple[float, ...]
    #: The share of all values that lie in faults.
    faulty: float


@dataclass(frozen=True)
class Result:
    """`fit` is None if the search was interrupted, or no reading was left to judge by."""

    findings: list[Finding]
    fit: Fit | None

    def values(self, margin: float) -> Values:
        """Return the keys that change. Each learnt standard deviation is multiplied by a margin."""
        by_setting: dict[Setting, list[Finding]] = defaultdict(list)
        for finding in self.findings:
            by_setting[finding.parameter.setting].append(finding)
        values: Values = {}
        for setting, own in by_setting.items():
            if any(finding.verdict.is_change for finding in own):
                wider = math.log(margin) * (setting.key in VARIANCE_KEYS)
                value = setting.value([each.point + wider * each.verdict.is_change for each in own])
                values |= {
                    (*entry, setting.key): _rounded(value, setting.given)
                    for entry in setting.entries
                }
        return values


def _rounded(value: Any, given: Any) -> Any:
    """Three digits are plenty, but what has not changed stays exactly as it was."""
    if np.ndim(value) == 2:  # A matrix has to stay definite.
        return [[float(f"{each:.6g}") for each in row] for row in value]
    if isinstance(value, list):
        olds = given if isinstance(given, list) else [given] * len(value)
        return [_rounded(new, old) for new, old in zip(value, olds, strict=True)]
    return value if value == given else float(f"{value:.3g}")
