import asyncio
import inspect
import json
import logging
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, TypeVar

from ._response import Message, Receive, Send, UpdateStream, answer
from ._signature import RefusalError, check_signature, check_timestamp, signing_key
from ._task import Task, TaskError

logger = logging.getLogger("taskreel.serving")

Handler = Callable[[Task], Awaitable[Any]]
HandlerT = TypeVar("HandlerT", bound=Handler)


class Executor:
    """
    An ASGI app that runs the tasks a Taskreel worker posts to it, on any path. Give several secrets while changing
    one. `heartbeat` is in seconds and must be shorter than the worker's `idleTimeout`.
    """

    def __init__(
        self, secret: str | Sequence[str], *, heartbeat: float = 15, max_body_bytes: int = 64 * 1024 * 1024
    ) -> None:
        if not secret:
            raise ValueError("An Executor needs the secret that the worker signs with.")
        if heartbeat <= 0:
            raise ValueError(f"heartbeat must be above 0 seconds; it is {heartbeat}.")
        self._keys = [signing_key(one) for one in ([secret] if isinstance(secret, str) else secret)]
        self._heartbeat = heartbeat
        self._max_body_bytes = max_body_bytes
        self._handlers: dict[str, Handler] = {}

    def task(self, task_type: str) -> Callable[[HandlerT], HandlerT]:
        """Registers an async function for a task type. What it returns is the task's result."""
        if not isinstance(task_type, str):
            raise TypeError('Name the task type, as in @executor.task("summarize").')

        def register(handler: HandlerT) -> HandlerT:
            if task_type in self._handlers:
                raise ValueError(f"The task type {task_type!r} already has a handler.")
            self._handlers[task_type] = _require_async(handler)
            return handler

        return register

    async def __call__(self, scope: Message, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return
        if scope["method"] != "POST":
            return await answer(send, 200 if scope["method"] == "GET" else 405, {"service": "taskreel-executor"})
        updates = UpdateStream(send)
        try:
            task = await self._accept(dict(scope["headers"]), receive, updates)
        except RefusalError as refusal:
            logger.warning("Refused a request: %s", refusal)
            return await answer(send, refusal.status, {"message": str(refusal)})
        await updates.open()
        await self._run_until_hang_up(task, receive, updates)

    async def _accept(self, headers: dict[bytes, bytes], receive: Receive, updates: UpdateStream) -> Task:
        check_timestamp(headers)
        body = await self._read_body(receive)
        check_signature(self._keys, headers, body)
        try:
            task = Task(json.loads(body), updates.send)
        except (ValueError, KeyError, TypeError) as cause:
            raise RefusalError(400, f"The body is not a task: {cause!r}") from cause
        if task.type not in self._handlers:
            raise RefusalError(404, f"No handler for the task type {task.type!r}; there are {sorted(self._handlers)}.")
        return task

    async def _read_body(self, receive: Receive) -> bytes:
        body = bytearray()
        while True:
            message = await receive()
            body += message.get("body", b"")
            if len(body) > self._max_body_bytes:
                raise RefusalError(413, f"The body is longer than {self._max_body_bytes} bytes (max_body_bytes).")
            if not message.get("more_body"):
                return bytes(body)

    async def _run_until_hang_up(self, task: Task, receive: Receive, updates: UpdateStream) -> None:
        work = asyncio.create_task(self._run(task, updates))
        jobs = [
            work,
            asyncio.create_task(_disconnect(receive)),
            asyncio.create_task(updates.beat_until_broken(self._heartbeat)),
        ]
        try:
            await asyncio.wait(jobs, return_when=asyncio.FIRST_COMPLETED)
        finally:
            task.cancelled.set()
            for job in jobs:
                job.cancel()
            await asyncio.wait(jobs)
        await updates.close()

    async def _run(self, task: Task, updates: UpdateStream) -> None:
        try:
            await updates.send({"kind": "completed", "result": await self._handlers[task.type](task)})
        except TaskError as error:
            await updates.send(
                {"kind": "failed", "message": str(error), "code": error.code, "retryable": error.retryable}
            )
        except Exception as error:
            logger.exception("Task %r of the type %r failed", task.id, task.type)
            await updates.send({"kind": "failed", "message": f"{type(error).__name__}: {error}"})


def _require_async(handler: Handler) -> Handler:
    if not inspect.iscoroutinefunction(handler):
        raise TypeError("A handler must be an `async def` without `yield`. Stream with `await task.write(...)`.")
    return handler


async def _disconnect(receive: Receive) -> None:
    while (await receive())["type"] != "http.disconnect":
        pass
