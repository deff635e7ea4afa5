"""The part of a bag that comes before a reset of the clock that stamps its messages."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from pathlib import Path

from ddf_fusion.fusion.types.readings import Measurement
from ddf_fusion.recordings.bags.clocks import Stamp, count_before_reset
from ddf_fusion.recordings.recording import describe_skipped


@dataclass(frozen=True)
class FirstPass:
    """Its limits, as times of receipt. By default it is the whole bag."""

    #: When the first measurement after the reset came.
    end: float = math.inf
    #: The same for each tf frame and topic of truth, which may resume before any sensor does.
    ends: Mapping[str, float] = field(default_factory=dict)
    #: When the last one before it came. A static transform has no stamp to tell its pass by.
    last_measurement: float = math.inf
    warnings: Sequence[str] = ()

    @classmethod
    def of(
        cls,
        path: Path,
        measurements: Sequence[tuple[float, Measurement]],
        references: Mapping[str, Sequence[Stamp]],
    ) -> "FirstPass":
        """Take the measurements with their times of receipt, and the stamps of tf and truth."""
        rows = sorted(measurements, key=itemgetter(0))
        count = count_before_reset([((m.robot, m.sensor), m.time) for _, m in rows])
        ends = {}
        for stream, stamps in references.items():
            if (index := count_before_reset([(stream, s.time) for s in stamps])) < len(stamps):
                ends[stream] = stamps[index].received
        if count == len(rows) and not ends:
            return cls()
        last = rows[count - 1][0] if count else math.inf
        again = [f"stamp {m.time:.3f}" for _, m in rows[count:]]
        warnings = describe_skipped(path, again, "after the clock jumped back")
        if early := sorted(stream for stream, end in ends.items() if end < last):
            warnings.append(
                f"{path}: the stamps of {', '.join(early[:3])} jump back while the sensors' go "
                "on, so the later ones are skipped"
            )
        return cls(rows[count][0] if again else math.inf, ends, last, warnings)

    def includes(self, stream: str, received: float) -> bool:
        """Whether a transform or a truth came before the reset."""
        return received < min(self.end, self.ends.get(stream, math.inf))
