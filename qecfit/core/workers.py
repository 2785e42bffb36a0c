"""A pool of local processes that can be stopped at once, and that a dying worker cannot hang.

The standard pool has no public way to kill its workers before Python 3.14, and waits for ever on a result
that a killed worker left half sent. Here each worker has a pipe of its own, which closes when it dies.
"""

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from queue import SimpleQueue
from typing import Any

# Windows can wait on no more processes than this.
_MOST_ON_WINDOWS = 61


def usable_workers(wanted: int) -> int:
    """Return how many processes to start. 0 stands for the machine's cores."""
    if multiprocessing.current_process().daemon:
        return 1  # it may have no children, as in a multiprocessing.Pool
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(wanted or cores, _MOST_ON_WINDOWS) if sys.platform == "win32" else wanted or cores


class WorkerPool(Executor):
    """Processes that are each served by one thread of this process. Leaving its block kills them."""

    def __init__(self, count: int) -> None:
        # Forking saves each worker the imports and needs no __main__ guard, but is safe only on Linux.
        context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        self._threads = ThreadPoolExecutor(count)
        self._idle: SimpleQueue[Any] = SimpleQueue()
        self._processes: list[Any] = []
        try:
            for _ in range(count):
                ours, theirs = context.Pipe()
                process = context.Process(target=_serve, args=(theirs,), daemon=True)
                with theirs, warnings.catch_warnings():
                    # The threads that Python warns of at a fork are idle ones, which workers do not use.
                    warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
                    process.start()
                self._processes.append(process)
                self._idle.put(ours)
        except BaseException:
            self.shutdown()
            raise

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        """Run a function in the next idle worker."""
        return self._threads.submit(self._call, (function, arguments, keywords))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        """Kill the workers, whatever they are doing."""
        for process in self._processes:
            process.kill()
        self._threads.shutdown(cancel_futures=True)
        for process in self._processes:
            process.join()
        while not self._idle.empty():
            self._idle.get().close()

    def _call(self, task: Any) -> Any:
        pipe = self._idle.get()
        try:
            pipe.send(task)
            result, problem = pipe.recv()
        except (EOFError, OSError):
            raise BrokenProcessPool("a worker ended before its task did") from None
        finally:
            self._idle.put(pipe)
        if problem is not None:
            raise RuntimeError(problem)
        return result


def _serve(pipe: Any) -> None:
    """Do tasks until killed. Ctrl-C is left to the parent, and the worker exits if the parent is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_follow_parent, daemon=True).start()
    while True:
        try:
            function, arguments, keywords = pipe.recv()
            pipe.send((function(*arguments, **keywords), None))
        except (EOFError, ConnectionError):
            return
        except Exception as error:
            pipe.send((None, repr(error)))


def _follow_parent() -> None:
    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        os._exit(1)
