"""An exact analysis in plain words."""

from ddf_fusion.evaluation.verdict import TOLERANCE, Verdict


def in_words(verdict: Verdict, alone: Verdict) -> str:
    """Say whether a robot is consistent, how accurate it is, and how that compares with `alone`."""
    worst, settled = verdict.worst_overconfidence, verdict.settled_overconfidence
    if worst <= 1 + TOLERANCE:
        honesty = "consistent at every step"
    elif settled <= 1 + TOLERANCE:
        honesty = (
            f"consistent from {verdict.consistent_from:.12g} s on "
            f"(before that, overconfident by up to {worst:.3f} times)"
        )
    else:
        honesty = (
            f"NOT consistent: overconfident by {settled:.3f} times once settled, "
            f"and {worst:.3f} at worst"
        )
    change = verdict.rmse_ratio / alone.rmse_ratio
    versus = "better than" if change < 1 else "WORSE than"
    if abs(change - 1) < 5e-4:
        versus = "the same as"
    return (
        f"{verdict.robot} is {honesty}. Its error is {verdict.rmse_ratio:.3f} times the "
        f"centralized one, {versus} not fusing ({alone.rmse_ratio:.3f})."
    )
