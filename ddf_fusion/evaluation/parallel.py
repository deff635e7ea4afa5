"""Spreads independent runs of one scenario over the cores."""

import os
import signal
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import active_children, get_context
from typing import Any, TypeVar

from ddf_fusion.scenario.builders.team import build_scenario
from ddf_fusion.scenario.format.location import YamlLocation
from ddf_fusion.scenario.scenario import Scenario

Job = TypeVar("Job")
Result = TypeVar("Result")


def in_parallel(
    run: Callable[[Scenario, Job], Result], scenario: Scenario, jobs: Sequence[Job]
) -> Iterator[Result]:
    """Yield `run(scenario, job)` for each job, in order. `run` is a function of a module."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if (workers := min(cores or 1, len(jobs))) < 2:
        yield from (run(scenario, job) for job in jobs)
        return
    ignore_ctrl_c = signal.signal, (signal.SIGINT, signal.SIG_IGN)  # This process stops the pool.
    others = set(active_children())
    pool = ProcessPoolExecutor(workers, get_context("spawn"), *ignore_ctrl_c)
    try:
        with _ctrl_c_blocked():
            futures = [pool.submit(_run_in_worker, run, scenario.document, job) for job in jobs]
        while futures:
            yield futures.pop(0).result()
    except BaseException:
        for worker in set(active_children()) - others:  # A run can take minutes to finish.
            worker.terminate()
        raise
    finally:
        pool.shutdown()


@contextmanager
def _ctrl_c_blocked() -> Iterator[None]:
    """Workers inherit the block, which covers the time until they can ignore the signal."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _run_in_worker(
    run: Callable[[Scenario, Job], Result], document: Mapping[str, Any], job: Job
) -> Result:
    return run(build_scenario(document, YamlLocation("scenario", {}), {}), job)
