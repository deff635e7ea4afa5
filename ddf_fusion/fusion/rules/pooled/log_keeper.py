"""Keeps all of a robot's logs within `history`, and shares out the time for catching up."""

import math
from collections.abc import Iterable
from operator import attrgetter

from ddf_fusion.errors import Notice
from ddf_fusion.fusion.rules.pooled.anti_entropy import AntiEntropy
from ddf_fusion.fusion.rules.pooled.log import segment_length
from ddf_fusion.fusion.rules.pooled.replicas import Replicas
from ddf_fusion.fusion.rules.pooled.summaries import Summaries
from ddf_fusion.fusion.types.context import RunContext


class LogKeeper:
    """The logs reach back at least over the `recent` steps that the live filter keeps."""

    def __init__(
        self,
        context: RunContext,
        held: Iterable[Replicas],
        summaries: Summaries,
        anti_entropy: AntiEntropy,
        recent: int,
    ) -> None:
        self._context, self._summaries, self._anti_entropy = context, summaries, anti_entropy
        self._logs = {replicas: replicas.log for replicas in held if replicas.log is not None}
        self._length = segment_length(context.config.timeline)
        self._recent, self._step = recent + self._length, context.first
        self._history = max(context.history, self._recent)
        # The oldest step that is kept, and whether the limit in bytes has ever moved it.
        self._oldest, self._has_been_full = -math.inf, False
        self._trimmed = -math.inf

    @property
    def is_behind(self) -> bool:
        """Whether some filter has old readings to catch up on."""
        return any(map(attrgetter("refilter.is_pending"), self._logs.values()))

    @property
    def memory(self) -> int:
        """The bytes that the logs and the snapshots take."""
        return sum(log.memory for log in self._logs.values())

    def advance(self, step: int) -> None:
        """Once in a segment, drop what is too old, and then the oldest until the rest fits."""
        self._step = step
        if step < self._trimmed + self._length or not self._logs:
            return
        self._trimmed = step - step % self._length
        margin = max(log.refilter.margin for log in self._logs.values())
        self._drop_before(step - self._history - margin)
        if self.memory <= self._context.history_bytes:
            return
        self._oldest = max(self._oldest, min(log.oldest for log in self._logs.values()))
        while self.memory > self._context.history_bytes and self._oldest < step - self._recent:
            self._drop_before(int(self._oldest) + self._length)
        if not self._has_been_full:
            self._has_been_full, timeline = True, self._context.config.timeline
            detail = (
                f"it has filled its {self._context.history_bytes / 1e6:g} MB, so it reaches back "
                f"only {timeline.span(step - int(self._oldest))}; if outages last longer, raise "
                "history_megabytes"
            )
            self._context.ledger.record(Notice("log", "history", timeline.time(step), detail))

    def catch_up(self, budget: float) -> bool:
        """Filter old readings for about `budget` seconds. Return whether more are ready."""
        is_ready = False
        for replicas, log in self._logs.items():
            if (step := log.refilter.next_step) is None:
                continue
            until = self._anti_entropy.arriving_from(log)
            if until > self._step - self._recent or step < self._step - self._history:
                until = math.inf  # Waiting would save little, or lose the snapshot.
            if budget > 0:
                if replicas.needs_statics and replicas.batch.shares_statics:
                    replicas.outside = self._summaries.without(replicas)
                budget -= log.refilter.run(budget, until)
                replicas.has_jumped |= log.refilter.next_step is None
            is_ready |= (step := log.refilter.next_step) is not None and step < until
        return is_ready

    def _drop_before(self, step: int) -> None:
        self._oldest = max(self._oldest, step)
        for log in self._logs.values():
            log.drop_before(int(self._oldest))
