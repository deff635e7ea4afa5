"""Keeps output that can wait from taking the time that fusion needs."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from time import thread_time
from typing import Generic, TypeVar

Job = TypeVar("Job")


class PublishBudget(Generic[Job]):
    """Schedules jobs round-robin, within `seconds` of processor time per step on average.

    A job that overruns is paid for by the steps that follow. Time that is left over is not saved.
    """

    def __init__(self, jobs: Iterable[Job], seconds: float) -> None:
        self._jobs = deque(jobs)
        self._seconds = seconds
        self._debt = 0.0

    def turns(self) -> Iterator[Job]:
        """Yield this step's jobs, each at most once. The caller's time between them is counted."""
        if self._seconds == math.inf:
            yield from self._jobs
            return
        end = thread_time() + self._seconds - self._debt
        for _ in range(len(self._jobs)):
            if thread_time() >= end:
                break
            self._jobs.rotate(-1)
            yield self._jobs[-1]
        self._debt = max(0.0, thread_time() - end)
