"""Spreading experiments over processes, or over any `concurrent.futures` executor."""

import functools
import importlib
import math
import multiprocessing
import multiprocessing.connection
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager, nullcontext
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from qecfit.core.options import require_whole
from qecfit.errors import OptionError, QecfitError

Item = TypeVar("Item")
Result = TypeVar("Result")

# Experiments in one task: a fraction of a second's work, whether they are sampled or not.
_CHUNK = {True: 3, False: 250}


def map_chunks(
    work: Callable[[Sequence[Item]], list[Result]],
    items: Sequence[Item],
    *,
    slow: bool,
    jobs: int | None,
    executor: Executor | None,
    progress: Callable[[int, int], None] | None,
) -> tuple[list[Result], str | None]:
    """Apply `work` to the items in chunks, and return the results in order.

    A chunk that a worker loses is done in this process instead. The second value then says what went wrong.
    """
    workers = _cores() if jobs is None or jobs == 0 else require_whole("jobs", jobs, 0)
    size = _CHUNK[slow]
    chunks = [items[begin : begin + size] for begin in range(0, len(items), size)]
    if slow:
        importlib.import_module(
            "qecfit.inference.decay.bayes.fit"
        )  # once, here, and not in every forked worker
    workers = min(workers, math.ceil(len(chunks) / 2) if jobs is None else len(chunks))
    results: dict[int, list[Result]] = {}
    failure, finished = None, 0

    def record(at: int, result: list[Result]) -> None:
        nonlocal finished
        results[at], finished = result, finished + len(result)
        if progress:
            progress(finished, len(items))

    with _one_thread():
        if executor is not None or workers > 1:
            with nullcontext(executor) if executor is not None else _processes(workers) as pool:
                failure = _submit(pool, functools.partial(_run, work), chunks, record)
        for at, chunk in enumerate(chunks):
            if at not in results:
                record(at, work(chunk))
    return [result for at in range(len(chunks)) for result in results[at]], failure


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    """Connect to a running Dask scheduler, and yield an executor for `qecfit.analyze`."""
    try:
        from distributed import Client
    except ImportError:
        raise OptionError(
            "--scheduler needs Dask. Install qecfit with its 'dask' extra, or use --jobs."
        ) from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OptionError(
            f"No Dask scheduler answers at {address!r} ({error}). Check the address, which looks like "
            "tcp://HOST:8786, and that the scheduler is running."
        ) from error
    with client:
        try:
            client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            raise OptionError(f"The Dask scheduler at {address!r} has no workers. Start some.") from None
        yield client.get_executor(pure=False)


def _submit(
    pool: Executor,
    work: Callable[[Sequence[Item]], list[Result]],
    chunks: list[Sequence[Item]],
    record: Callable[[int, list[Result]], None],
) -> str | None:
    pending: dict[Future[list[Result]], int] = {}
    failure = None
    try:
        try:
            with warnings.catch_warnings():
                # The threads that Python warns of at a fork are BLAS's idle ones, which workers do not use.
                warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
                for at, chunk in enumerate(chunks):
                    pending[pool.submit(work, chunk)] = at
        except Exception as error:
            failure = f"{type(error).__name__}: {error}"
        while pending:
            if isinstance(pool, _OwnPool) and pool.lost_a_worker():
                pool.terminate()
            for future in wait(pending, timeout=1, return_when=FIRST_COMPLETED).done:
                at = pending.pop(future)
                try:
                    result = future.result()
                except QecfitError:
                    raise
                except Exception as error:
                    failure = f"{type(error).__name__}: {error}"
                else:
                    record(at, result)
    finally:
        if not isinstance(pool, _OwnPool):
            for future in pending:
                future.cancel()
    return failure


def _run(work: Callable[[Sequence[Item]], list[Result]], chunk: Sequence[Item]) -> list[Result]:
    with _one_thread():
        return work(chunk)


@functools.cache
def _thread_pools() -> Any:
    return ThreadpoolController()


def _one_thread() -> Any:
    """Limit BLAS to one thread. More only slow matrices this small, and could change the last digits."""
    return _thread_pools().limit(limits=1)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _OwnPool(ProcessPoolExecutor):
    """A pool that is ended as a whole, so its tasks need no cancelling."""

    def lost_a_worker(self) -> bool:
        sentinels = [process.sentinel for process in list(self._processes.values())]
        return bool(multiprocessing.connection.wait(sentinels, timeout=0))

    def terminate(self) -> None:
        for process in list(self._processes.values()):
            process.terminate()
        # A worker may end halfway through sending a result. The pool would wait for the rest for as long as
        # the pipe has a writer, and this process is one.
        self._result_queue._writer.close()  # type: ignore[attr-defined]


@contextmanager
def _processes(count: int) -> Iterator[Executor]:
    # Forking saves each worker the imports and needs no __main__ guard, but is safe only on Linux.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    with _OwnPool(count, mp_context=context, initializer=_start_worker) as pool:
        try:
            yield pool
        except BaseException:
            pool.terminate()
            raise


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and exit if the parent is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)

    def follow_parent() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
