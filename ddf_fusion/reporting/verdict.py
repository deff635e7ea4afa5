"""Says in plain words how good one run was, beside each robot alone and a central server."""

import math
from collections.abc import Callable, Iterator
from statistics import fmean

from ddf_fusion.evaluation.scoring import Errors, Scoreboard

# One run's errors are correlated in time, so its share inside the 95 % ellipse scatters this far.
_OVERCONFIDENT, _CAUTIOUS = 0.85, 0.99
# A baseline that has a position for less than this fraction of the team's time is said to lack it.
_KNOWN = 0.9


def verdict(team: Scoreboard, alone: Scoreboard | None, central: Scoreboard | None) -> list[str]:
    """Return a sentence for each kind of position that has truth, and one on the covariance."""
    boards = {"each robot alone": alone, "a central server": central}
    if team.scenario.fusion in ("none", "centralized"):
        del boards["each robot alone" if team.scenario.fusion == "none" else "a central server"]
    baselines = {name: board for name, board in boards.items() if board is not None}
    return [*_accuracy(team, baselines), *_tracking(team, baselines), *_honesty(team)]


def _accuracy(team: Scoreboard, baselines: dict[str, Scoreboard]) -> Iterator[str]:
    subjects = {"pose": "their own positions", "map": "the landmarks' final positions"}
    if team.scenario.has_moving_targets:
        subjects["targets"] = "the targets' positions"
    for kind, subject in subjects.items():
        if (ours := _pooled(team, kind)).distances:

            def figure(board: Scoreboard, kind: str = kind, ours: Errors = ours) -> str:
                share = len((theirs := _pooled(board, kind)).distances) / len(ours.distances)
                lack = f", and has none for {100 * (1 - share):.0f} % of the time" * (
                    share < _KNOWN
                )
                return f"gets {_metres(theirs.rmse)}{lack}" if share else "never finds them"

            known = f"The robots know {subject} to {_metres(ours.rmse)} (root mean square)"
            yield _compared(known, baselines, figure)


def _tracking(team: Scoreboard, baselines: dict[str, Scoreboard]) -> Iterator[str]:
    for group in dict.fromkeys(group for _, group in team.groups):

        def scores(board: Scoreboard, group: str = group) -> str:
            own = [s for (_, name), s in board.groups.items() if name == group and s.matches]
            if not own:
                return "no track"
            error, mota = fmean(s.error for s in own), fmean(s.mota for s in own)
            return f"{_metres(error)} and a MOTA of {100 * mota:.0f} %"

        yield _compared(
            f"Tracking {group}, the robots get {scores(team)} (100 % less misses, false tracks "
            "and changes of name)",
            baselines,
            lambda board: f"gets {scores(board)}",
        )


def _honesty(team: Scoreboard) -> Iterator[str]:
    """The worst kind of position decides, so that many good ones cannot hide it."""
    shares = [_pooled(team, kind).coverage for kind in ("pose", "targets")]
    shares += [score.coverage for score in team.groups.values()]
    if known := [share for share in shares if not math.isnan(share)]:
        least = min(known)
        word = "honest, and on the cautious side" if least > _CAUTIOUS else "honest"
        word = "OVERCONFIDENT" if least < _OVERCONFIDENT else word
        yield (
            f"In this run the covariance was {word}: the truth was inside the 95 % ellipse "
            f"{'at least ' * (len(known) > 1)}{100 * least:.0f} % of the time."
        )


def _compared(
    ours: str, baselines: dict[str, Scoreboard], figure: Callable[[Scoreboard], str]
) -> str:
    others = "; ".join(f"{name} {figure(board)}" for name, board in baselines.items())
    return f"{ours}. {others[0].upper()}{others[1:]}." if others else f"{ours}."


def _pooled(board: Scoreboard, kind: str) -> Errors:
    """Return all the robots' errors of one kind together."""
    total = Errors()
    for errors in (getattr(score, kind) for score in board.scores.values()):
        total.distances += errors.distances
        total.inside += errors.inside
    return total


def _metres(distance: float) -> str:
    return f"{distance:.{3 if distance < 0.1 else 2 if distance < 10 else 0}f} m"
