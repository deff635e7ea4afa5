"""Spreads independent runs of one scenario over the cores."""

import os
import signal
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from multiprocessing import active_children, get_context
from typing import Any, TypeVar

from ddf_fusion.scenario.builders.team import build_scenario
from ddf_fusion.scenario.format.location import YamlLocation
from ddf_fusion.scenario.format.profile import Roster
from ddf_fusion.scenario.scenario import Scenario

Job = TypeVar("Job")
Result = TypeVar("Result")


def in_parallel(
    run: Callable[[Scenario, Job], Result], scenario: Scenario, jobs: Sequence[Job]
) -> Iterator[Result]:
    """Yield `run(scenario, job)` for each job, in order. `run` is a function of a module."""
    if (workers := min(core_count(), len(jobs))) < 2:
        yield from (run(scenario, job) for job in jobs)
        return
    with worker_pool(workers) as pool:
        assert pool is not None
        task = partial(_run_in_worker, run, scenario.document, scenario.open)
        futures = [pool.submit(task, job) for job in jobs]
        while futures:
            yield futures.pop(0).result()


def core_count() -> int:
    """Return how many cores this process may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores or 1


@contextmanager
def worker_pool(workers: int) -> Iterator[Executor | None]:
    """Yield processes that leave Ctrl-C to this one, or None if there are to be none."""
    if not workers:
        yield None
        return
    ignore_ctrl_c = signal.signal, (signal.SIGINT, signal.SIG_IGN)
    others = set(active_children())
    pool = ProcessPoolExecutor(workers, get_context("spawn"), *ignore_ctrl_c)
    try:
        with _ctrl_c_blocked():
            for _ in range(workers):  # A process is started for each job that finds none idle.
                pool.submit(int)
        yield pool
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
    run: Callable[[Scenario, Job], Result],
    document: Mapping[str, Any],
    roster: Roster | None,
    job: Job,
) -> Result:
    return run(build_scenario(document, YamlLocation("scenario", {}), {}, roster), job)
