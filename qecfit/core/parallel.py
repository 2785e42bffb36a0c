"""Spreading work over processes, or over any `concurrent.futures` executor.

Results never depend on where the work ran, so whatever a worker loses is done again in this process.
"""

import functools
import itertools
import math
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, wait
from contextlib import ExitStack, closing, contextmanager
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from qecfit.core.options import require_whole
from qecfit.core.spelling import in_terminal, speaking_to, spell
from qecfit.core.workers import WorkerPool, usable_workers
from qecfit.errors import OptionError

Item = TypeVar("Item")
Result = TypeVar("Result")

# Experiments in one task: a fraction of a second's work, whether they are sampled or not.
_CHUNK = {True: 3, False: 250}
# A user's executor may be slow to start, or have no workers left. After this long with no answer, this
# process joins in. That is no failure.
PATIENCE_SECONDS = 20.0


def map_chunks(
    work: Callable[[Sequence[Item]], list[Result]],
    items: Sequence[Item],
    *,
    slow: bool,
    jobs: int | None,
    executor: Executor | None,
    progress: Callable[[int, int], None] | None,
) -> tuple[list[Result], str | None]:
    """Apply `work` to the items in chunks. Return the results in order, and why workers lost any."""
    size = _CHUNK[slow]
    chunks = [items[begin : begin + size] for begin in range(0, len(items), size)]
    # Unless processes were asked for, each must have two chunks to be worth its start.
    workers = max(min(_workers(jobs), math.ceil(len(chunks) / 2) if jobs is None else len(chunks)), 1)
    results: list[Result] = []
    failures: list[str] = []
    parts = map_in_order(work, chunks, jobs=workers, executor=executor, ahead=len(chunks), failures=failures)
    with closing(parts):
        for part in parts:
            results += part
            if progress:
                progress(len(results), len(items))
    return results, next(iter(failures), None)


def map_in_order(
    work: Callable[[Item], Result],
    items: Iterable[Item],
    *,
    jobs: int | None = 1,
    executor: Executor | None = None,
    ahead: int | None = None,
    failures: list[str] | None = None,
) -> Generator[Result, None, None]:
    """Yield ``work(item)`` for each item, in order. Closing the generator stops the workers.

    At most `ahead` items are under way, by default two for each process, so memory does not grow with their
    number. `failures` collects the reasons why workers lost any.
    """
    workers, items = _workers(jobs), iter(items)
    failures = [] if failures is None else failures
    first = list(
        itertools.islice(items, ahead or 2 * (workers if executor is None else usable_workers(0) + 4))
    )
    with _one_thread(), ExitStack() as stack:
        if executor is None and min(workers, len(first)) < 2:
            yield from map(work, itertools.chain(_drained(first), items))
            return
        pool = (
            _as_executor(executor) if executor else stack.enter_context(WorkerPool(min(workers, len(first))))
        )
        task = functools.partial(_run, work, in_terminal())
        pending = deque((item, _submit(pool, task, item)) for item in _drained(first))
        stack.callback(lambda: [future.cancel() for _, future in pending])
        patience = None if executor is None else PATIENCE_SECONDS
        while pending:
            item, future = pending[0]
            answered = bool(wait([future], timeout=patience).done) or future.done()
            if answered and (problem := _problem(future)):
                failures.append(problem)
            if executor is not None:
                # Wait again only once the executor has shown a sign of life.
                patience = PATIENCE_SECONDS if future.done() else 0
            result = future.result() if answered and not problem else work(item)
            future.cancel()
            pending.popleft()
            pending.extend((later, _submit(pool, task, later)) for later in itertools.islice(items, 1))
            yield result


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    """Connect to a running Dask scheduler, and yield an executor for `qecfit.analyze`."""
    try:
        from distributed import Client
    except ImportError:
        raise OptionError(
            f"A scheduler needs Dask. Install qecfit with its 'dask' extra, or use {spell('jobs')}."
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


def _workers(jobs: int | None) -> int:
    return usable_workers(0 if jobs is None else require_whole("jobs", jobs, 0))


def _drained(items: list[Item]) -> Iterator[Item]:
    """Yield the items, and let go of each."""
    items.reverse()
    while items:
        yield items.pop()


def _as_executor(given: Any) -> Executor:
    # A Dask client has `submit` too, but its futures are of its own kind.
    executor = given.get_executor(pure=False) if hasattr(given, "get_executor") else given
    if not hasattr(executor, "submit"):
        raise OptionError(f"executor is {given!r}. Pass a concurrent.futures executor or a Dask client.")
    return executor  # type: ignore[no-any-return]


def _submit(pool: Executor, task: Callable[[Item], Result], item: Item) -> Future[Result]:
    try:
        return pool.submit(task, item)
    except Exception as error:
        refused: Future[Result] = Future()
        refused.set_exception(error)
        return refused


def _problem(future: Future[Any]) -> str | None:
    """Say why a finished task has no result."""
    if future.cancelled():
        return "a task was cancelled"
    error = future.exception()
    return None if error is None else f"{type(error).__name__}: {error}"


def _run(work: Callable[[Item], Result], terminal: bool, item: Item) -> Result:
    with _one_thread(), speaking_to(terminal=terminal):
        return work(item)


@functools.cache
def _thread_pools() -> Any:
    return ThreadpoolController()


def _one_thread() -> Any:
    """Limit BLAS to one thread. More only slow matrices this small, and could change the last digits."""
    return _thread_pools().limit(limits=1)
