"""Initial guesses for a batch fit, which between them cover every heading and every side."""

import math
from collections.abc import Sequence
from itertools import cycle

import numpy as np

from ddf_fusion.fusion.initialisation.problem import Problem
from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.poses import in_space, turned

_HEADINGS, _DIRECTIONS = 6, 6
# Adding this fraction again and again fills an interval evenly.
_GOLDEN = (math.sqrt(5) - 1) / 2
# Guesses of an uncertain height lie up to this many radians above and below the horizon.
_MAX_ELEVATION = 1.0


def initial_guesses(problem: Problem, bases: Sequence[Array], attempt: int) -> Array:
    """Return hypotheses in which the last unknown variable fits one of its latest readings.

    Each takes the other unknown variables from one of the `bases`.
    """
    variable = problem.unknown[-1]
    own = [entry for entry in problem.entries if variable.name in entry.names]
    entry = max(reversed(own[-8:]), key=lambda e: not e.reading.source.is_partial)
    reading, span = entry.reading, problem.scope.slices[variable.name]
    operands, geometry = reading.source.operands, variable.motion.pose_geometry
    is_placed = reading.source.observer is not None and variable in operands[:2]
    index, phase = operands.index(variable), attempt * _GOLDEN % 1
    axes, wide = list(variable.motion.position), np.eye(operands[0].motion.size)
    height_std = math.sqrt(problem.belief.covariance_of(variable.name)[axes[-1], axes[-1]])
    pasts = [problem.states_at(entry, base) for base in bases]
    grid = np.ndindex(_HEADINGS if geometry else 2, _DIRECTIONS if is_placed else len(bases))
    guesses = []
    for number, ((heading, direction), base) in enumerate(zip(grid, cycle(range(len(bases))))):
        state, states = bases[base].copy(), [each.copy() for each in pasts[base]]
        now, then = state[span], states[index]
        if geometry:  # Turn its whole path about the place of the reading.
            turn = math.tau * (heading + phase) / _HEADINGS
            now[:] = then + turned(now - then, turn)
            now[-1], then[-1] = now[-1] + turn, then[-1] + turn
        if is_placed:
            start, other, reach = then.copy(), 1 - index, 2.0 ** ((direction + heading) % 6 - 1)
            angle = math.tau * (direction + 0.3 + phase + heading / 2) / _DIRECTIONS
            then[variable.xy] = states[other][operands[other].xy] + turned((reach, 0.0), angle)
            if len(axes) > 2:
                slope = math.tan(_MAX_ELEVATION * (2 * ((number + attempt) * _GOLDEN % 1) - 1))
                level = in_space(states[other][list(operands[other].motion.position)])[2]
                climb = level + reach * slope - then[axes[2]]
                then[axes[2]] += np.clip(climb, -3 * height_std, 3 * height_std)
            placed = entry.model.place_target(reading.value[:, 0], reading.noise, states, wide)
            shift = (placed - states[0])[reading.source.axes][: len(axes)]
            then[axes[: len(shift)]] += -shift if index else shift
            now += then - start
        guesses.append(state)
    return np.array(guesses)
