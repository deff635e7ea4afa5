"""Counts an agent's rejected inputs and warnings."""

from collections import Counter
from collections.abc import Callable, Collection

from ddf_fusion.errors import Notice, RejectedInput


class Ledger:
    """Counts rejected inputs and notices by source and cause, and tells a listener of each."""

    def __init__(self, listener: Callable[[RejectedInput], None] | None = None) -> None:
        self.counts: Counter[tuple[str, str]] = Counter()
        self.notices: Counter[tuple[str, str]] = Counter()
        self._listener = listener
        self._latest: dict[tuple[str, str], str] = {}

    def record(self, rejection: RejectedInput) -> None:
        """Count one rejection or notice."""
        counts = self.notices if isinstance(rejection, Notice) else self.counts
        counts[rejection.source, rejection.cause] += 1
        self._latest[rejection.source, rejection.cause] = str(rejection)
        if self._listener is not None:
            self._listener(rejection)

    def summary(self, without: Collection[str] = ()) -> list[str]:
        """Return the latest of each kind, with how many there were. Mere outliers come last.

        The causes in `without` are left out.
        """
        counts = self.counts + self.notices
        kinds = sorted(self._latest, key=lambda kind: kind[1] == "outlier")
        return [
            f"{self._latest[kind]} ({counts[kind]} in all)"
            for kind in kinds
            if kind[1] not in without
        ]


class Invalid(Exception):
    """Why an input is refused, before the agent words that as a `RejectedInput`.

    `cause` is one word to count by, and `detail` is a clause that follows "because".
    """

    def __init__(self, cause: str, detail: str) -> None:
        super().__init__(cause, detail)
        self.cause, self.detail = cause, detail


def sensor_label(robot: str, sensor: str) -> str:
    """How a sensor is named in counts and warnings."""
    return f"sensor {robot}/{sensor}"


def link_label(neighbour: str) -> str:
    """How a link is named in counts and warnings."""
    return f"link from {neighbour}"
