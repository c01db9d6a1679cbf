import asyncio
import base64
import concurrent.futures
import threading
from collections.abc import Awaitable, Callable
from enum import Enum
from typing import Any, Literal, get_args

from .._json import to_json
from .._models import Attachment, JsonObject

Level = Literal["info", "warning", "debug"]


class TaskError(Exception):
    """Raise it to fail the task with a code of your own. `retryable` tells the client whether to try a new task."""

    code: str | int | Enum = "EXECUTOR_FAILED"
    retryable = False

    def __init__(self, message: str, *, code: str | int | Enum | None = None, retryable: bool | None = None) -> None:
        super().__init__(message)
        if code is not None:
            self.code = code
        if retryable is not None:
            self.retryable = retryable


class Attempt:
    """What a handler knows of its task."""

    def __init__(self, request: JsonObject) -> None:
        self.id: str = request["taskId"]
        self.type: str = request["taskType"]
        self.owner_id: str = request["ownerId"]
        self.conversation_id: str | None = request["conversationId"]
        self.input: Any = request["input"]
        self.metadata: JsonObject = request["metadata"]
        self.attachments = [
            Attachment(file["name"], base64.b64decode(file["content"]), file["contentType"])
            for file in request["attachments"]
        ]
        self.attempt: int = request["attempt"]
        self.idempotency_key: str = request["idempotencyKey"]
        self.cancelled = threading.Event()
        """Set when the attempt is over. Threads check this; an async handler gets asyncio.CancelledError."""


class Task(Attempt):
    """One attempt at a task, for an `async def` handler. Its methods wait while the worker is not keeping up."""

    def __init__(self, request: JsonObject, send: Callable[[str], Awaitable[None]]) -> None:
        super().__init__(request)
        self._send = send

    async def write(self, value: Any, *, name: str | None = None) -> None:
        """A string is streamed as text, and anything else as JSON data."""
        await self._send(_output(value, name))

    async def progress(self, percent: float, *, stage: str | None = None, message: str | None = None) -> None:
        await self._send(_progress(percent, stage, message))

    async def message(self, text: str, level: Level = "info") -> None:
        await self._send(_message(text, level))


class SyncTask(Attempt):
    """One attempt at a task, for a `def` handler. Once it is over, its methods raise asyncio.CancelledError."""

    def __init__(self, request: JsonObject, send: Callable[[str], Awaitable[None]]) -> None:
        super().__init__(request)
        self._send = send
        self._loop = asyncio.get_running_loop()

    def write(self, value: Any, *, name: str | None = None) -> None:
        """A string is streamed as text, and anything else as JSON data."""
        self._send_and_wait(_output(value, name))

    def progress(self, percent: float, *, stage: str | None = None, message: str | None = None) -> None:
        self._send_and_wait(_progress(percent, stage, message))

    def message(self, text: str, level: Level = "info") -> None:
        self._send_and_wait(_message(text, level))

    def _send_and_wait(self, update: str) -> None:
        async def send() -> None:
            await self._send(update)

        if self.cancelled.is_set():
            raise asyncio.CancelledError
        try:
            asyncio.run_coroutine_threadsafe(send(), self._loop).result()
        except concurrent.futures.CancelledError:
            raise asyncio.CancelledError from None


# A mistake is raised here, at the call. The worker could only call it a protocol error.


def _output(value: Any, name: str | None) -> str:
    _require_text(name=name)
    return to_json({"kind": "output", "name": name, "text" if isinstance(value, str) else "data": value})


def _progress(percent: float, stage: str | None, message: str | None) -> str:
    _require_text(stage=stage, message=message)
    if not 0 <= percent <= 100:
        raise ValueError(f"Progress must be from 0 to 100; it is {percent}.")
    return to_json({"kind": "progress", "progress": float(percent), "stage": stage, "message": message})


def _message(text: str, level: Level) -> str:
    if level not in get_args(Level):
        raise ValueError(f"level must be one of {', '.join(get_args(Level))}; it is {level!r}.")
    return to_json({"kind": "message", "message": text if isinstance(text, str) else str(text), "level": level})


def _require_text(**arguments: object) -> None:
    for name, value in arguments.items():
        if value is not None and not isinstance(value, str):
            raise TypeError(f"{name} must be a string; it is {value!r}.")
