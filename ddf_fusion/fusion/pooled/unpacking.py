"""Checks the readings in a neighbour's message, and takes them out."""

from collections.abc import Iterator, Mapping

import numpy as np

from ddf_fusion.fusion.bundle import HAS_COVARIANCE, HAS_SIDEWAYS, PER_KIND, Bundle
from ddf_fusion.fusion.data import Fault
from ddf_fusion.fusion.intake import LARGEST_VALUE, own_covariance
from ddf_fusion.fusion.life import QUEUE_LIMIT
from ddf_fusion.fusion.reading import Kind, Reading
from ddf_fusion.fusion.role import Source
from ddf_fusion.fusion.timeline import Timeline
from ddf_fusion.graph.linalg import Array, from_upper_triangle

_KINDS = tuple(Kind)


class Unpacker:
    """`sources` are those whose readings one link carries, by number."""

    def __init__(self, sources: Mapping[int, Source], timeline: Timeline) -> None:
        self._sources = sources
        self._timeline = timeline
        # The length of a reading, by its source and its extras.
        self._sizes = {
            (number, extras): size
            for number, source in sources.items()
            for size in source.sizes
            for own in (0, HAS_COVARIANCE)
            for extras in [own + HAS_SIDEWAYS * (size > source.size)]
        }
        for number, source in sources.items():
            if source.model is None:
                self._sizes[number, PER_KIND * Kind.PARKED] = source.size
                self._sizes[number, PER_KIND * Kind.PLACED + HAS_COVARIANCE] = source.operands[
                    0
                ].motion.size

    def fault(self, bundle: Bundle, step: int, columns: int) -> Fault:
        """Check every reading, as strictly as one of the robot's own."""
        count = len(bundle.sources)
        if not len(bundle.stamps) == len(bundle.counts) == len(bundle.ages) or (
            count != len(bundle.extras)
            or count != sum(bundle.counts)
            or min(bundle.counts, default=1) < 1
        ):
            return "size", "its lists of readings differ in length"
        if count > 2 * QUEUE_LIMIT:
            return "overflow", f"it has {count} readings"
        try:
            sizes = list(
                map(self._sizes.__getitem__, zip(bundle.sources, bundle.extras, strict=True))
            )
        except KeyError:
            return "variables", "a reading is of a source or a form that this link does not carry"
        if bundle.values.shape != (sum(sizes), columns):
            return "size", f"its readings need {sum(sizes)} values, not {len(bundle.values)}"
        if not (
            np.abs(bundle.values).max(initial=0) < LARGEST_VALUE
            and all(abs(stamp) < LARGEST_VALUE for stamp in bundle.stamps)
        ):
            return "not_finite", "a reading is NaN, infinite or absurdly large"
        if bundle.stamps and self._timeline.nearest(max(bundle.stamps)) > step:
            return "step", "a reading is newer than its message"
        return (
            self._covariance_fault(bundle, sizes)
            if bundle.covariances.size or any(bundle.extras)
            else None
        )

    def readings(self, bundle: Bundle, newer_than: float) -> Iterator[tuple[int, list[Reading]]]:
        """Yield each run's step and readings, if it was first sent under `newer_than` steps ago."""
        first = row = 0
        covariances = self._covariances(bundle)
        for stamp, count, age in zip(bundle.stamps, bundle.counts, bundle.ages, strict=True):
            run = slice(first, first := first + count)
            kinds = list(zip(bundle.sources[run], bundle.extras[run], strict=True))
            if age >= newer_than and not bundle.covariances.size:
                row += sum(map(self._sizes.__getitem__, kinds))
                continue
            step, offset = self._timeline.locate(stamp)
            readings = []
            for kind in kinds:
                value = bundle.values[row : (row := row + self._sizes[kind])]
                own = next(covariances) if kind[1] & HAS_COVARIANCE else None
                readings.append(
                    Reading(
                        self._sources[kind[0]],
                        stamp,
                        offset,
                        value,
                        own,
                        _KINDS[kind[1] // PER_KIND],
                    )
                )
            if age < newer_than:
                yield step, readings

    def _covariances(self, bundle: Bundle) -> Iterator[Array]:
        end = 0
        for kind in zip(bundle.sources, bundle.extras, strict=True):
            if kind[1] & HAS_COVARIANCE:
                size = self._sizes[kind]
                yield from_upper_triangle(
                    bundle.covariances[end : (end := end + size * (size + 1) // 2)], size
                )

    def _covariance_fault(self, bundle: Bundle, sizes: list[int]) -> Fault:
        rows = zip(bundle.sources, bundle.extras, sizes, strict=True)
        own = [
            (self._sources[number], size)
            for number, extras, size in rows
            if extras & HAS_COVARIANCE
        ]
        if bundle.covariances.shape != (sum(size * (size + 1) // 2 for _, size in own),):
            return "size", "its readings' covariances have too few or too many numbers"
        try:
            for (source, size), matrix in zip(own, self._covariances(bundle), strict=True):
                own_covariance(source, matrix, size, "a reading's covariance")
        except ValueError as error:
            return "covariance", str(error)
        return None
