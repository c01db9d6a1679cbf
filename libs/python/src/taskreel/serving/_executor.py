import asyncio
import json
import logging
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar
from wsgiref.types import StartResponse, WSGIEnvironment

from ._handler import AsyncHandler, SyncHandler, is_async, run_async, run_in_thread
from ._response import Message, Receive, Send, UpdateStream, answer
from ._signature import RefusalError, check_signature, check_timestamp, signing_key
from ._task import SyncTask, Task
from ._wsgi import serve_wsgi

logger = logging.getLogger("taskreel.serving")

HandlerT = TypeVar("HandlerT", bound=AsyncHandler | SyncHandler)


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
        self._handlers: dict[str, tuple[Callable[[Any], Any], type[Task | SyncTask]]] = {}

    def task(self, task_type: str) -> Callable[[HandlerT], HandlerT]:
        """
        Registers a function for a task type. What it returns is the task's result. An `async def` is given a Task,
        and a `def` runs in a thread and is given a SyncTask.
        """
        if not isinstance(task_type, str):
            raise TypeError('Name the task type, as in @executor.task("summarize").')

        def register(handler: HandlerT) -> HandlerT:
            if task_type in self._handlers:
                raise ValueError(f"The task type {task_type!r} already has a handler.")
            self._handlers[task_type] = (handler, Task if is_async(handler) else SyncTask)
            return handler

        return register

    def wsgi(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        """The same executor as a WSGI app. Each running task holds one of the server's threads."""
        return serve_wsgi(self, environ, start_response)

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

    async def _accept(self, headers: dict[bytes, bytes], receive: Receive, updates: UpdateStream) -> Task | SyncTask:
        check_timestamp(headers)
        body = await self._read_body(receive)
        check_signature(self._keys, headers, body)
        try:
            request = json.loads(body)
            task_type = request["taskType"]
            if task_type in self._handlers:
                return self._handlers[task_type][1](request, updates.send)
        except (ValueError, KeyError, TypeError) as cause:
            raise RefusalError(400, f"The body is not a task: {cause!r}") from cause
        raise RefusalError(404, f"No handler for the task type {task_type!r}; there are {sorted(self._handlers)}.")

    async def _read_body(self, receive: Receive) -> bytes:
        body = bytearray()
        while True:
            message = await receive()
            body += message.get("body", b"")
            if len(body) > self._max_body_bytes:
                raise RefusalError(413, f"The body is longer than {self._max_body_bytes} bytes (max_body_bytes).")
            if not message.get("more_body"):
                return bytes(body)

    async def _run_until_hang_up(self, task: Task | SyncTask, receive: Receive, updates: UpdateStream) -> None:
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

    async def _run(self, task: Task | SyncTask, updates: UpdateStream) -> None:
        handler, _ = self._handlers[task.type]
        last = await (run_async(handler, task) if isinstance(task, Task) else run_in_thread(handler, task))
        if last is not None:
            await updates.send(last)


async def _disconnect(receive: Receive) -> None:
    while (await receive())["type"] != "http.disconnect":
        pass
