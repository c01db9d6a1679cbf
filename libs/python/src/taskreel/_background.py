"""Runs async code for synchronous callers, on one event loop in a thread of its own."""

import asyncio
import os
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from contextvars import ContextVar
from queue import SimpleQueue
from typing import Any, TypeVar

T = TypeVar("T")

# By process id, since a fork (Celery, gunicorn) copies the loop but not its thread.
_loops: dict[int, asyncio.AbstractEventLoop] = {}
# What the waiting caller is asked to run. None tells it that the wait is over.
_errands: ContextVar[SimpleQueue[Callable[[], None] | None]] = ContextVar("errands")


def start(coroutine: Coroutine[Any, Any, T]) -> Future[T]:
    loop = _loops.get(os.getpid())
    if loop is None:
        fresh = asyncio.new_event_loop()
        # No lock: a fork could copy it while it is held.
        loop = _loops.setdefault(os.getpid(), fresh)
        if loop is fresh:
            threading.Thread(target=loop.run_forever, name="taskreel", daemon=True).start()
        else:
            fresh.close()
    return asyncio.run_coroutine_threadsafe(coroutine, loop)


def wait_for(coroutine: Coroutine[Any, Any, T]) -> T:
    if threading.current_thread().name == "taskreel":
        coroutine.close()
        raise RuntimeError("A synchronous call would block the event loop here. In async code, use TaskreelClient.")
    errands: SimpleQueue[Callable[[], None] | None] = SimpleQueue()

    async def run() -> T:
        _errands.set(errands)
        return await coroutine

    future = start(run())
    try:
        future.add_done_callback(lambda _: errands.put(None))
        while errand := errands.get():
            errand()
        return future.result()
    finally:
        # After Ctrl-C or Celery's time limit, the work must not go on unseen.
        future.cancel()


async def in_caller(function: Callable[[], T]) -> T:
    """Calls it in the thread that waits in `wait_for`, which has Flask's request and Django's database connection."""
    future: Future[T] = Future()

    def errand() -> None:
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(function())
            except StopIteration as error:
                # An asyncio future refuses this one, and would never finish.
                future.set_exception(RuntimeError(repr(error)))
            except Exception as error:
                future.set_exception(error)

    _errands.get().put(errand)
    return await asyncio.wrap_future(future)
