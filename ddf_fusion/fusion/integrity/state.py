"""What an integrity monitor knows after a step."""

from dataclasses import dataclass, field
from typing import NamedTuple

from ddf_fusion.fusion.integrity.conflicts import Conflict
from ddf_fusion.fusion.types.integrity import Suspicion
from ddf_fusion.fusion.types.variables import Variable
from ddf_fusion.graph.linalg import Array

#: One sample of `InnovationTests`, or an array of several.
Samples = list[float] | Array


class Correction(NamedTuple):
    """The contradictions that a variable has been made to follow, with no pause between them."""

    until: float
    suspicion: Suspicion
    #: Their metres since it was last initialised.
    distance: float


@dataclass(slots=True)
class MonitorState:
    """What is known after a step. Sources are named by their rows in the `table`."""

    table: Array
    #: The innovations that have yet to be added to it.
    backlog: list[Samples]
    #: By row, the factors for R that are not 1.
    noisy: dict[int, float]
    #: See `InnovationTests.headroom`. It is None while some source is noisy.
    headroom: Array | None
    conflicts: dict[int, Conflict] = field(default_factory=dict)
    corrections: dict[Variable, Correction] = field(default_factory=dict)
    #: By row, the time until which a source counts as faulty, and its bias.
    faults: dict[int, tuple[float, Array]] = field(default_factory=dict)
    # The rest is about this step alone.
    suspects: dict[Variable, Suspicion] = field(default_factory=dict)
    outvoted: set[int] = field(default_factory=set)
    excluded: set[int] = field(default_factory=set)
    jumps: dict[str, Array] = field(default_factory=dict)
    shifts: list[tuple[list[Variable], float]] = field(default_factory=list)
    lost: set[str] = field(default_factory=set)
