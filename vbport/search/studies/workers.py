"""Evaluating a batch of trials in parallel, so that a worker's crash fails only the trial that caused it."""

import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from pickle import PicklingError
from typing import Any

import joblib

from vbport.errors import OptionError
from vbport.search.errors import SearchError
from vbport.search.studies.evaluation import Evaluation, try_call

Task = Callable[[], tuple[int, Evaluation]]

_SECONDS_WITHOUT_WORKERS = 60.0


def count_workers(n_jobs: int) -> int:
    """Return how many evaluations run at once under the active joblib backend."""
    return int(joblib.effective_n_jobs(n_jobs))


def evaluate(
    function: Callable[[Any], Any], arguments: Mapping[int, Any], n_jobs: int, *, prefer_threads: bool = False
) -> Iterator[tuple[int, Evaluation]]:
    """Call `function` on each trial's argument, and yield the trial's number and evaluation as it ends.

    With `prefer_threads`, for a function that only waits for a subprocess, the workers are threads unless a
    backend was chosen.
    """
    pending = {
        number: partial(_numbered_call, function, number, argument) for number, argument in arguments.items()
    }
    if n_jobs == 1:
        yield from (task() for task in pending.values())
        return
    try:
        for number, evaluation in _run_in_parallel(list(pending.values()), n_jobs, prefer_threads):
            del pending[number]
            yield number, evaluation
    except BrokenProcessPool as error:
        if len(pending) > 1:  # One crash takes others down with it, so rerun the rest one by one.
            for number in pending:
                yield from evaluate(
                    function, {number: arguments[number]}, n_jobs, prefer_threads=prefer_threads
                )
        else:
            reason = str(error).partition("\n")[0]
            yield from (
                (number, Evaluation(None, f"its worker process died: {reason}")) for number in pending
            )
    except PicklingError as error:
        raise OptionError(
            "the black box cannot be pickled, so it cannot be sent to workers. Use n_jobs=1, or threads: "
            '`with joblib.parallel_config(backend="threading"):`.'
        ) from error


def _run_in_parallel(
    tasks: list[Task], n_jobs: int, prefer_threads: bool
) -> Iterator[tuple[int, Evaluation]]:
    """Run the tasks on the active joblib backend, and yield their results as they end."""
    # On Dask and multiprocessing, joblib would wait for ever for the task of a dead worker.
    backend = joblib.parallel.get_active_backend()[0]
    if any(kind.__name__ == "DaskDistributedBackend" for kind in type(backend).__mro__):
        return _run_on_dask(tasks, backend)
    if isinstance(backend, joblib.parallel.MultiprocessingBackend) and count_workers(n_jobs) > 1:
        return _run_on_process_pool(tasks, count_workers(n_jobs))
    return_as = "generator_unordered" if backend.supports_return_generator else "list"
    hint = {"prefer": "threads"} if prefer_threads else {}
    parallel = joblib.Parallel(n_jobs, batch_size=1, return_as=return_as, **hint)
    return parallel((task, (), {}) for task in tasks)


def _run_on_process_pool(tasks: list[Task], count: int) -> Iterator[tuple[int, Evaluation]]:
    """Yield the tasks' results from a pool of `count` processes, which reports a worker's crash."""
    pool = ProcessPoolExecutor(min(count, len(tasks)))
    try:
        futures = [pool.submit(task) for task in tasks]
        for future in as_completed(futures):
            yield future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _run_on_dask(tasks: list[Task], backend: Any) -> Iterator[tuple[int, Evaluation]]:
    """Yield the tasks' results from a Dask cluster, and then raise BrokenProcessPool if a worker died."""
    from distributed import KilledWorker

    try:
        futures = [
            backend.client.submit(_run_task, task, **backend.submit_kwargs | {"pure": False})
            for task in tasks
        ]
    except TypeError as error:
        raise PicklingError from error
    crash = None
    try:
        for future in _completed_dask_futures(futures, backend):
            try:
                yield future.result()
            except KilledWorker as error:
                crash = error
    finally:
        backend.client.cancel(futures)
    if crash is not None:
        raise BrokenProcessPool("Dask tried it as often as its `allowed-failures` lets it") from crash


def _completed_dask_futures(futures: list[Any], backend: Any) -> Iterator[Any]:
    """Yield each future as it ends, and raise SearchError if the cluster stays without workers."""
    from distributed import wait

    max_wait = max(_SECONDS_WITHOUT_WORKERS, backend.wait_for_workers_timeout or 0)
    pending = set(futures)
    last_seen = time.monotonic()
    while pending:
        try:
            wait(pending, timeout=1, return_when="FIRST_COMPLETED")
        except TimeoutError:
            if backend.client.nthreads():
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > max_wait:
                raise SearchError(
                    f"the Dask cluster has had no worker for {max_wait:g} s, and a trial may have crashed "
                    "them. Start workers that restart, or give `timeout`, which keeps a crash from them. If "
                    "they are only slow to come, raise `wait_for_workers_timeout` in `parallel_config`."
                ) from None
        done = {future for future in pending if future.done()}
        pending -= done
        yield from done


def _run_task(task: Task) -> tuple[int, Evaluation]:
    return task()


def _numbered_call(function: Callable[[Any], Any], number: int, argument: Any) -> tuple[int, Evaluation]:
    return number, try_call(function, argument)
