"""The parameters of a search for the most likely values, and what is known of their precision."""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress

import numpy as np
from scipy.optimize import minimize

from ddf_fusion.evaluation.tuning.likelihood import Score
from ddf_fusion.evaluation.tuning.parameters import (
    VARIANCE_KEYS,
    Parameter,
    Setting,
    Values,
)
from ddf_fusion.graph.linalg import Array

# A weak Gaussian prior keeps what the data do not determine near its start. These are its standard
# deviations for a correlation time, and for the rest.
_PRIOR_TIME, _PRIOR = 1.5, 4.0
# The search ends once Newton's step would gain less than this in log likelihood.
_CONVERGED = 0.1
_MAX_EVALUATIONS = 30


class _Converged(Exception):
    """Ends SciPy's iteration."""


class Search:
    """`point` has the best value so far of each of the `parameters`, of which some are `free`."""

    def __init__(self, settings: Sequence[Setting]) -> None:
        self.parameters = [Parameter(s, *part) for s in settings for part in s.parts]
        self.point, self.centre = np.zeros((2, len(self.parameters)))
        self.free: list[int] = []
        self._indices = {s: self.where(lambda p, s=s: p.setting is s) for s in settings}  # type: ignore[misc]
        self._information = np.zeros((len(self.point), len(self.point)))
        stds = (
            _PRIOR_TIME if p.setting.key == "correlation_time" else _PRIOR for p in self.parameters
        )
        self._prior = np.array([std**-2 for std in stds])

    def where(self, condition: Callable[[Parameter], object]) -> list[int]:
        """Return the indices of some parameters."""
        return [index for index, each in enumerate(self.parameters) if condition(each)]

    def of_setting(self, setting: Setting) -> list[int]:
        """Return the indices of a setting's parameters."""
        return self._indices[setting]

    def values(self, point: Array, settings: Iterable[Setting]) -> Values:
        """Return the value that a point gives to each entry of some settings."""
        found = {s: s.value(point[self._indices[s]].tolist()) for s in settings}
        return {(*entry, s.key): value for s, value in found.items() for entry in s.entries}

    def minimise(self, score: Callable[[Callable[[Array], Array], Array], Score]) -> None:
        """Fisher scoring in a trust region.

        `score` takes a function that completes the free parameters to a point, and their values.
        """
        if not (free := list(self.free)):
            return
        scores: dict[bytes, Score] = {}

        def completed(own: Array) -> Array:
            point = self.point.copy()
            point[free] = own
            return point

        def evaluate(own: Array) -> Score:
            if (key := own.tobytes()) in scores:
                return scores[key]
            found = Score(math.inf, 0 * own, np.eye(len(own)))
            with (
                suppress(np.linalg.LinAlgError, ValueError, OverflowError),
                np.errstate(all="ignore"),
            ):
                found = score(completed, own) if abs(own).max() < 30 else found
            if not all(np.isfinite(part).all() for part in found):
                found = Score(math.inf, 0 * own, np.eye(len(own)))
            prior = self._score_prior(free, own)
            cost, gradient = found.cost + prior.cost, found.gradient + prior.gradient
            is_best = cost < min((each.cost for each in scores.values()), default=math.inf)
            scores[key] = Score(cost, gradient, curvature := found.information + prior.information)
            if is_best:
                self.point[free], self._information[np.ix_(free, free)] = own, found.information
            gain = gradient @ np.linalg.solve(curvature, gradient) / 2
            if (is_best and gain < _CONVERGED) or len(scores) >= _MAX_EVALUATIONS:
                raise _Converged
            return scores[key]

        size = math.sqrt(len(free))
        with suppress(_Converged):
            minimize(
                lambda own: evaluate(own).cost,
                self.point[free],
                method="trust-exact",
                jac=lambda own: evaluate(own).gradient,
                hess=lambda own: evaluate(own).information,
                options={"initial_trust_radius": size, "max_trust_radius": 2 * size},
            )

    def errors(self, held: Collection[int] = ()) -> Array:
        """Return each free parameter's standard error if some were known, and else infinity."""
        free, errors = [n for n in self.free if n not in held], np.full(len(self.point), math.inf)
        errors[free] = np.sqrt(self._covariance(free).diagonal())
        return errors

    def hold(self, index: int, value: float) -> None:
        """Fix a parameter, and move the free calibrations to their best values given that."""
        if index in self.free:
            column = self._covariance(self.free)[:, own := self.free.index(index)]
            moves = [self.parameters[n].setting.key not in VARIANCE_KEYS for n in self.free]
            if self.parameters[index].setting.key not in (*VARIANCE_KEYS, "correlation_time"):
                self.point[self.free] += column * moves / column[own] * (value - self.point[index])
            self.free.remove(index)
        self.point[index] = value

    def _score_prior(self, free: Sequence[int], own: Array) -> Score:
        """The most likely value of a small variance is often 0, which would be overconfident.

        So below its centre, a standard deviation's prior is flat in itself rather than in its
        logarithm. That keeps it about a standard error above 0 (Chung and others, 2013).
        """
        weights, offsets = self._prior[free], own - self.centre[free]
        is_variance = np.array([self.parameters[n].setting.key in VARIANCE_KEYS for n in free])
        below = np.minimum(offsets, 0.0) * is_variance
        root = np.hypot(1.0, below)
        return Score(
            float(weights @ offsets**2 / 2 + (root - 1).sum()),
            weights * offsets + below / root,
            np.diag(weights + (below < 0) / root**3),
        )

    def _covariance(self, free: Sequence[int]) -> Array:
        return np.linalg.inv(self._information[np.ix_(free, free)] + np.diag(self._prior[free]))
