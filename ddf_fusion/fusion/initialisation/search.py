"""Keeps the unknown variables' buffers and paths, and decides which to fit at a step.

A step ends its search at the first fit that fails, so its cost does not grow with the number of
unknown variables. Each variable is tried alone, and in turn with the unknown ones that it has most
readings in common with.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ddf_fusion.copying import shallow_copy
from ddf_fusion.errors import NotPositiveDefinite
from ddf_fusion.fusion.initialisation import advice
from ddf_fusion.fusion.initialisation.batch_fit import BatchFit, Failure
from ddf_fusion.fusion.initialisation.buffer import BufferedMeasurement, MeasurementBuffer
from ddf_fusion.fusion.initialisation.dead_reckoning import Path, Prediction
from ddf_fusion.fusion.initialisation.problem import Problem
from ddf_fusion.fusion.linearisation.measurements import LinearMeasurement
from ddf_fusion.fusion.types.variables import Variable
from ddf_fusion.graph.gaussian import Moments

#: No more variables than this are fitted together.
_MAX_JOINT = 4
# In so many seconds, or in one step if that is shorter, one fit may fail or so many succeed.
_FIT_PERIOD, _SUCCESSES = 0.1, 3
# After a failure, a variable waits for this fraction of its readings' age, up to so many seconds.
_WAIT, _MAX_WAIT = 0.15, 2.0
# Predictions are added to the paths this many at a time.
_CHUNK = 10


class Search:
    """A variable is unknown exactly while it has one of the `buffers`."""

    def __init__(self, variables: Mapping[str, Variable], dt: float, lag: int) -> None:
        self.buffers: dict[str, MeasurementBuffer] = {}
        self._variables, self._dt, self._lag = variables, dt, lag
        # Late input may still change the predictions within the lag, so they are in no path yet.
        self._recent: tuple[Prediction, ...] = ()
        self._paths: Mapping[str, Path] = {}
        self._budget = 0
        #: Whether a fit has run at this step.
        self.has_fitted = False

    def copy(self) -> "Search":
        """Return an independent copy."""
        other = shallow_copy(self)
        other.buffers = self.buffers.copy()
        return other

    def continuing(self, old: "Search", kept: Collection[str]) -> "Search":
        """Return a copy of this new one, which takes over the variables `kept` from an old one."""

        def is_kept(entry: BufferedMeasurement) -> bool:
            return all(self._variables.get(v.name) is v for v in entry.reading.source.states)

        other = self.copy()
        other.buffers = {n: b.keeping(is_kept) for n, b in old.buffers.items() if n in kept}
        other._recent = old._recent
        other._paths = {name: path for name, path in old._paths.items() if name in kept}
        return other

    def add_prediction(self, latest: Prediction) -> None:
        """Begin a step."""
        self._budget, self.has_fitted = _SUCCESSES * max(1, round(self._dt / _FIT_PERIOD)), False
        if not self.buffers:
            self._recent, self._paths = (latest,), {}
            return
        self._recent += (latest,)
        if len(self._recent) > self._lag + _CHUNK:
            entries = [entry for buffer in self.buffers.values() for entry in buffer.entries]
            self._paths = self._extended(entries, self._recent[:_CHUNK])
            self._recent = self._recent[_CHUNK:]

    def add(self, entry: BufferedMeasurement) -> None:
        """Give a reading to each unknown variable that it involves."""
        for name in self.buffers.keys() & entry.names:
            self.buffers[name] = self.buffers[name].add(entry, tries=_MAX_JOINT)

    def try_fit(self, step: int, belief: Moments) -> tuple[list[str], LinearMeasurement] | None:
        """Run a fit that is due, and return its variables and its measurement if it succeeds."""
        due = [n for n, b in self.buffers.items() if b.tries_left and step >= b.next_try]
        for name in sorted(due, key=lambda name: self.buffers[name].next_try):
            if self._budget > 0 and (found := self._try(name, step, belief)) is not None:
                return found
        return None

    def _try(
        self, name: str, step: int, belief: Moments
    ) -> tuple[list[str], LinearMeasurement] | None:
        partners, buffer = self._partners(name), self.buffers[name]
        sizes = [n for n in range(1, len(partners) + 1) if self._anchored(partners[:n])]
        if not sizes:
            reason = advice.unanchored(partners[1:]) if partners[1:] else None
            self.buffers[name] = replace(buffer, tries_left=0, advice=reason)
            return None
        names = self._anchored(partners[: sizes[buffer.tries % len(sizes)]])
        entries, paths = self._usable(names)
        result = None
        if self._anchored(names) == names:
            problem = Problem([self._variables[n] for n in names], entries, paths, belief, step)
            result, self.has_fitted = _solve(problem, buffer.tries), True
            self._budget -= _SUCCESSES if isinstance(result, Failure) else 1
        buffer = self.buffers[name]
        oldest = min((entry.step for entry in buffer.entries), default=step)
        if isinstance(result, Failure) and len(names) == sizes[0]:
            buffer = replace(buffer, advice=result.advice if names[0] == name else buffer.advice)
            if result.is_contradictory:  # A fault lies among them, and may have ended.
                middle = entries[len(entries) // 2].step
                buffer = buffer.keeping(lambda entry: entry.step >= middle)
        wait = min(_WAIT * (step - oldest), _MAX_WAIT / self._dt)
        self.buffers[name] = replace(
            buffer,
            tries=buffer.tries + 1,
            tries_left=min(buffer.tries_left, len(sizes)) - 1,
            next_try=step + 1 + math.floor(wait),
        )
        return (names, result) if isinstance(result, LinearMeasurement) else None

    def _partners(self, name: str) -> list[str]:
        """Return a variable, and then the unknown ones that are most closely tied to it."""
        names, ties = [name], Counter[str]()
        while len(names) < _MAX_JOINT:
            entries = self.buffers[names[-1]].entries
            ties.update(n for entry in entries for n in entry.names if n in self.buffers)
            closest = next((n for n, _ in ties.most_common() if n not in names), None)
            if closest is None:
                break
            names.append(closest)
        return names

    def _anchored(self, names: Sequence[str]) -> list[str]:
        """Order variables so that each has readings against what is known or comes before it.

        Return none if that is impossible.
        """
        ordered: list[str] = []
        while left := [name for name in names if name not in ordered]:
            unplaced = self.buffers.keys() - ordered
            counts = [
                sum(len(unplaced.intersection(e.names)) == 1 for e in self.buffers[name].entries)
                for name in left
            ]
            if not any(counts):
                return []
            ordered.append(left[counts.index(max(counts))])
        return ordered

    def _usable(self, names: Sequence[str]) -> tuple[list[BufferedMeasurement], dict[str, Path]]:
        """Return the readings that involve no other unknown variable, and drop any too old."""
        others = self.buffers.keys() - names
        entries = dict.fromkeys(e for name in names for e in self.buffers[name].entries)
        wanted = [entry for entry in entries if others.isdisjoint(entry.names)]
        paths = self._extended(wanted, self._recent)
        steps = {name: set(path.steps) for name, path in paths.items()}
        stale = {e for e in wanted if any(e.step not in steps[n] for n in e.names if n in steps)}
        for name in names if stale else ():
            self.buffers[name] = self.buffers[name].keeping(lambda entry: entry not in stale)
        usable = (entry for entry in wanted if entry not in stale)
        return sorted(usable, key=lambda entry: entry.reading.time), paths

    def _extended(
        self, entries: Sequence[BufferedMeasurement], predictions: Sequence[Prediction]
    ) -> dict[str, Path]:
        steps: dict[Variable, set[int]] = defaultdict(set)
        for entry in entries:
            for _, variable, _ in entry.reading.source.moving:
                steps[variable].add(entry.step)
        return {
            v.name: (self._paths.get(v.name) or Path.empty(v)).extended(predictions, wanted)
            for v, wanted in steps.items()
        }


def _solve(problem: Problem, attempt: int) -> LinearMeasurement | Failure:
    """Readings that are absurd may overflow, or leave a matrix that cannot be factorised."""
    try:
        with np.errstate(all="ignore"):
            return BatchFit(problem).solve(attempt)
    except (np.linalg.LinAlgError, NotPositiveDefinite):
        return Failure(advice.CONTRADICTORY, is_contradictory=True)
