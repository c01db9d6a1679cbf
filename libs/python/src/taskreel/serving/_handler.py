"""Runs a handler, and turns whatever it returns or raises into the attempt's last update."""

import asyncio
import contextvars
import inspect
import logging
import threading
from collections.abc import Awaitable, Callable, Iterator
from concurrent.futures import Future
from enum import Enum
from typing import Any

from .._json import to_json
from ._task import Attempt, SyncTask, Task, TaskError

logger = logging.getLogger("taskreel.serving")

AsyncHandler = Callable[[Task], Awaitable[Any]]
SyncHandler = Callable[[SyncTask], Any]

_in_handler = contextvars.ContextVar("in_handler", default=False)


def is_async(handler: Callable[..., Any]) -> bool:
    """Looks through decorators and callable objects."""
    forms = [handler, inspect.unwrap(handler), type(handler).__call__]
    if inspect.isasyncgenfunction(handler) or inspect.isgeneratorfunction(handler):
        raise TypeError("A handler cannot `yield`. Stream with `task.write(...)`, and return the result.")
    return any(inspect.iscoroutinefunction(form) for form in forms)


async def run_async(handler: AsyncHandler, task: Task) -> str | None:
    _ExitGuard.install(asyncio.get_running_loop())
    _in_handler.set(True)
    try:
        return _completed(await handler(task))
    except GeneratorExit:
        raise
    except BaseException as error:
        if isinstance(error, asyncio.CancelledError):
            # A loop that shuts down cancels the handler and the request together. Let the request note it first.
            await asyncio.sleep(0)
        return _failed(error, task)


async def run_in_thread(handler: SyncHandler, task: SyncTask) -> str | None:
    """A thread of its own: in asyncio's small pool, a few long tasks would hold up all the others."""
    outcome: Future[str | None] = Future()
    outcome.set_running_or_notify_cancel()

    def run() -> None:
        try:
            outcome.set_result(_completed(handler(task)))
        except BaseException as error:
            outcome.set_result(_failed(error, task))

    threading.Thread(target=contextvars.copy_context().run, args=[run], name=f"task {task.id}", daemon=True).start()
    return await asyncio.wrap_future(outcome)


def _completed(result: Any) -> str:
    return to_json({"kind": "completed", "result": result})


def _failed(error: BaseException, task: Attempt) -> str | None:
    errors = list(_leaves(error))
    if any(not isinstance(one, TaskError | asyncio.CancelledError) for one in errors):
        logger.error("Task %r of the type %r failed", task.id, task.type, exc_info=error)
    if task.cancelled.is_set():
        # It was stopped from outside, so the worker decides whether it runs again.
        return None
    for one in errors:
        if isinstance(one, TaskError):
            code = str(one.code.value if isinstance(one.code, Enum) else one.code)
            return to_json({"kind": "failed", "message": _text(one), "code": code, "retryable": bool(one.retryable)})
    first = errors[0].__cause__ if isinstance(errors[0], _ExitError) and errors[0].__cause__ else errors[0]
    return to_json({"kind": "failed", "message": ": ".join(filter(None, [type(first).__name__, _text(first)]))})


def _leaves(error: BaseException) -> Iterator[BaseException]:
    if isinstance(error, BaseExceptionGroup):
        for member in error.exceptions:
            yield from _leaves(member)
    else:
        yield error


def _text(error: BaseException) -> str:
    try:
        return str(error)
    except Exception:
        return ""


class _ExitError(Exception):
    """A task that a handler started called sys.exit."""


class _ExitGuard:
    """
    asyncio stops the whole loop when any task raises SystemExit, as argparse does. This task factory makes it an
    ordinary exception in the tasks that a handler starts, and leaves all other tasks as they were.
    """

    def __init__(self, previous: Callable[..., Any] | None) -> None:
        self._previous = previous

    @classmethod
    def install(cls, loop: asyncio.AbstractEventLoop) -> None:
        if not isinstance(loop.get_task_factory(), cls):
            loop.set_task_factory(cls(loop.get_task_factory()))

    def __call__(self, loop: asyncio.AbstractEventLoop, coroutine: Any, /, **options: Any) -> Any:
        guarded = _in_handler.get() and inspect.iscoroutine(coroutine)
        work = _without_exit(coroutine) if guarded else coroutine
        task = self._previous(loop, work, **options) if self._previous else asyncio.Task(work, loop=loop, **options)
        if guarded:
            # If it is cancelled before it starts, Python would warn that the coroutine was never awaited.
            task.add_done_callback(lambda _: coroutine.close())
        return task


async def _without_exit(coroutine: Awaitable[Any]) -> Any:
    try:
        return await coroutine
    except SystemExit as error:
        raise _ExitError(repr(error)) from error
