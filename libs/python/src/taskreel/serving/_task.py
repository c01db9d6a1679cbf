import base64
import threading
from collections.abc import Awaitable, Callable
from typing import Any, Literal

from .._models import Attachment, JsonObject


class TaskError(Exception):
    """Raise it to fail the task with a code of your own. `retryable` tells the client whether to try a new task."""

    def __init__(self, message: str, *, code: str = "EXECUTOR_FAILED", retryable: bool = False) -> None:
        super().__init__(message)
        self.code = code
        self.retryable = retryable


class Task:
    """One attempt at a task. Its methods wait while the worker is not keeping up."""

    def __init__(self, request: JsonObject, send: Callable[[JsonObject], Awaitable[None]]) -> None:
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
        """Set when the attempt is over. Threads check this; the handler gets asyncio.CancelledError."""
        self._send = send

    async def write(self, value: Any, *, name: str | None = None) -> None:
        """A string is streamed as text, and anything else as JSON data."""
        await self._send({"kind": "output", "name": name, "text" if isinstance(value, str) else "data": value})

    async def progress(self, percent: float, *, stage: str | None = None, message: str | None = None) -> None:
        if not 0 <= percent <= 100:
            raise ValueError(f"Progress must be from 0 to 100; it is {percent}.")
        await self._send({"kind": "progress", "progress": float(percent), "stage": stage, "message": message})

    async def message(self, text: str, level: Literal["info", "warning", "debug"] = "info") -> None:
        await self._send({"kind": "message", "message": text, "level": level})
