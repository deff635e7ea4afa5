"""The errors that callers are expected to handle."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file or an argument is wrong. The text names the file, the location and the cause."""


class RejectedInput(ValueError):
    """A running agent refused a measurement or a message, and is unchanged by it.

    `source` is the sensor or link, and `cause` one word to count by, such as "late".
    """

    def __init__(self, source: str, cause: str, stamp: float, detail: str) -> None:
        super().__init__(f"{source}, stamp {stamp:.3f}: {detail} [{cause}]")
        self.source = source
        self.cause = cause
        self.stamp = stamp
        self.detail = detail


class Notice(RejectedInput):
    """Something that a user should know, though no input was refused. It is never raised."""


class RunFailed(RuntimeError):
    """A run could not be started or finished, through no fault of its input."""


class NotPositiveDefinite(ArithmeticError):
    """A matrix that has to be a covariance or its inverse is not one."""


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Return the error text for a name that is not among the known ones, with a hint."""
    names = list(known)
    close = get_close_matches(name, names, n=1)
    listed = ", ".join(names[:12]) + (", ..." if len(names) > 12 else "")
    hint = f"did you mean {close[0]!r}?" if close else f"known: {listed or 'none'}"
    return f"unknown {kind} {name[:80]!r} ({hint})"
