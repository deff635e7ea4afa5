"""Decides which variables are lost, holds their readings back, and lets them in when found."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ddf_fusion.fusion.dynamics import Dynamics
from ddf_fusion.fusion.finding.fit import Clue, Fit
from ddf_fusion.fusion.finding.past import Stride, pasts
from ddf_fusion.fusion.odometry import unseen_motion
from ddf_fusion.fusion.reading import Reading
from ddf_fusion.fusion.role import Variable
from ddf_fusion.fusion.sensing import Linearised
from ddf_fusion.graph.gaussian import Moments
from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.planar import is_planar_pose

# A pose is lost once gaps in its odometry have left it with these variances of x, y or heading.
_LOST = np.array([1.0, 1.0, 0.25])
# A reading is of no use once the heading since it has this variance.
_STALE = 0.1
_MOST_HELD = 30
_LONGEST_MEMORY = 1000
# After each failure the next fit waits twice as long, up to this many steps.
_LONGEST_PAUSE = 8


@dataclass(frozen=True)
class _Held:
    """A reading, with where each moving operand was thought to be at its step and at its stamp."""

    step: int
    reading: Reading
    motions: Mapping[str, tuple[Array, Array]]


@dataclass(frozen=True)
class _Search:
    """What there is to go on for one lost variable."""

    held: tuple[_Held, ...] = ()
    has_news: bool = False
    next_try: float = -math.inf
    pause: int = 1
    #: How far a pose has driven since it was lost.
    driven: float = 0.0


@dataclass
class Finder:
    """Call `predicted` after each prediction, `holds` for each reading, and then `found`."""

    variables: Mapping[str, Variable]
    dynamics: Dynamics
    #: For each pose, the variances that come from gaps in its odometry and no reading has removed.
    doubts: dict[str, Array] = field(default_factory=dict)
    searches: dict[str, _Search] = field(default_factory=dict)
    _strides: tuple[Stride, ...] = ()

    def copy(self) -> "Finder":
        """Return a finder that goes on from here, and leaves this one as it is."""
        return replace(self, doubts=self.doubts.copy(), searches=self.searches.copy())

    def predicted(self, stride: Stride, previous: int, forecast: Moments) -> dict[str, Array]:
        """Follow a prediction, and return the process noise that the next one has to add."""
        for name in self.dynamics.odometry:
            if name in self.variables and is_planar_pose(self.variables[name].motion):
                self._review(name, previous, stride.step, forecast)
        self._strides = (*self._strides[-_LONGEST_MEMORY:], stride) if self.searches else ()
        return {name: self._swing(name, stride, forecast) for name in self.searches}

    def holds(self, reading: Reading, step: int, forecast: Moments, lost: frozenset[str]) -> bool:
        """Keep a reading if it can help a search. Return whether the filter must not have it.

        `lost` are the variables that were lost at the reading's step.
        """
        source = reading.source
        missing = [v for v in source.estimated if v.name in lost]
        if not missing:
            return False
        others = (v for v in source.estimated if v is not missing[0])
        search = self.searches.get(missing[0].name)
        if search is not None and all(self._is_placed(v, forecast, lost) for v in others):
            held = _thinned((*search.held, self._held(reading, step, forecast)))
            self.searches[missing[0].name] = replace(search, held=held, has_news=True)
        return source.model is not None and "pose" in source.model.roles

    def found(self, step: int, forecast: Moments) -> Linearised | None:
        """Try the searches that are due, and return the reading that ends one of them."""
        for name, search in self.searches.items():
            if search.has_news and step >= search.next_try:
                held, clues = self._clues(search.held, forecast)
                solution = Fit(self.variables[name], clues, forecast).solution() if clues else None
                if solution is not None:
                    del self.searches[name]
                    self.doubts.pop(name, None)
                    return solution
                pause = min(2 * search.pause, _LONGEST_PAUSE)
                self.searches[name] = _Search(held, False, step + pause - 2, pause, search.driven)
        return None

    def _review(self, name: str, start: int, stop: int, forecast: Moments) -> None:
        """Note whether a pose is lost after a prediction."""
        doubt = self.dynamics.doubt(name, start, (stop - start) * self.variables[name].motion.dt)
        if doubt is not None:
            self.doubts[name] = self.doubts.get(name, 0.0) + doubt.diagonal()
        if name in self.doubts:
            variances = forecast.matrix.diagonal()[forecast.scope.slices[name]]
            self.doubts[name] = np.minimum(self.doubts[name], variances)
            if (self.doubts[name] > _LOST).any():
                self.searches.setdefault(name, _Search())
            else:
                self.searches.pop(name, None)
                if doubt is None:  # The gap is over, and has done no harm.
                    del self.doubts[name]

    def _swing(self, name: str, stride: Stride, forecast: Moments) -> Array:
        """With its heading unknown, a pose that drives may be going any way, even backwards.

        A heading error e shortens a distance d by d (1 - cos e), which linearising leaves out.
        """
        span, search = forecast.scope.slices[name], self.searches[name]
        assert stride.point is not None
        step = math.hypot(*(forecast.vector[span, 0] - stride.point.vector[span, 0])[:2])
        self.searches[name] = replace(search, driven=search.driven + step)
        share = min(1.5, 0.75 * forecast.matrix[span, span][2, 2] ** 2)
        moved = share * ((search.driven + 2 * step) ** 2 - (search.driven + step) ** 2)
        return unseen_motion(self.variables[name].motion, moved, 0.0)

    def _is_placed(self, variable: Variable, forecast: Moments, lost: frozenset[str]) -> bool:
        variances = forecast.matrix.diagonal()[forecast.scope.slices[variable.name]]
        spread = variances[list(variable.motion.position)].sum()
        return variable.name not in lost and bool(spread < _LOST[:2].sum())

    def _held(self, reading: Reading, step: int, forecast: Moments) -> _Held:
        motions = {}
        for variable in reading.source.estimated:
            if reading.offset and variable.motion.moves:
                state = _state(variable, forecast)
                motions[variable.name] = (
                    state,
                    self.dynamics.drift(variable, state, step, reading.offset)[1],
                )
        return _Held(step, reading, motions)

    def _clues(self, held: Iterable[_Held], now: Moments) -> tuple[tuple[_Held, ...], list[Clue]]:
        """Relate the readings to the present. Return those that are still of use, both ways."""
        held = sorted(held, key=lambda each: each.reading.time)
        steps = {each.step for each in held}
        involved = {v for each in held for v in each.reading.source.estimated}
        histories = {v.name: pasts(v, _state(v, now), self._strides, steps) for v in involved}
        kept, clues = [], list[Clue]()
        for each in held:
            names = each.reading.source.scope.names
            past = {n: histories[n][each.step] for n in names if each.step in histories[n]}
            is_stale = any(p.is_pose and p.noise[2, 2] > _STALE for p in past.values())
            if len(past) == len(names) and not is_stale:
                past |= {name: past[name].moved_on(*ends) for name, ends in each.motions.items()}
                kept.append(each)
                clues.append((each.reading, past))
        return tuple(kept), clues


def _state(variable: Variable, belief: Moments) -> Array:
    state: Array = variable.mean + belief.vector[belief.scope.slices[variable.name], 0]
    return state


def _thinned(held: tuple[_Held, ...]) -> tuple[_Held, ...]:
    """Over the limit, drop the reading that lies closest between two others from its source."""
    if len(held) <= _MOST_HELD:
        return held
    times: dict[object, list[tuple[float, int]]] = {}
    for index, each in enumerate(held):
        times.setdefault(each.reading.source, []).append((each.reading.time, index))
    gaps = [
        (after[0] - before[0], middle[1])
        for row in map(sorted, times.values())
        for before, middle, after in zip(row, row[1:], row[2:], strict=False)
    ]
    dropped = min(gaps)[1] if gaps else 0
    return held[:dropped] + held[dropped + 1 :]
