"""Serves the executor from a WSGI server, as Flask and Django are usually run."""

import asyncio
from collections.abc import Callable, Coroutine, Generator
from http import HTTPStatus
from typing import Any
from wsgiref.types import StartResponse, WSGIEnvironment

from .._background import in_caller, start, wait_for
from ._response import Message, Receive, Send

CHUNK_BYTES = 256 * 1024


def serve_wsgi(
    app: Callable[[Message, Receive, Send], Coroutine[Any, Any, None]],
    environ: WSGIEnvironment,
    start_response: StartResponse,
) -> Generator[bytes, None, None]:
    exchange = _Exchange(environ)
    headers = [
        (name.removeprefix("HTTP_").replace("_", "-").lower().encode("latin-1"), value.encode("latin-1"))
        for name, value in environ.items()
        if name.startswith("HTTP_")
    ]
    scope = {"type": "http", "method": environ["REQUEST_METHOD"], "headers": headers}
    try:
        head = wait_for(exchange.open(app(scope, exchange.receive, exchange.send)))
        start_response(
            f"{head['status']} {HTTPStatus(head['status']).phrase}",
            [(name.decode(), value.decode()) for name, value in head["headers"]],
        )
        while True:
            message = wait_for(exchange.next_message())
            yield message["body"]
            if not message.get("more_body"):
                return
    finally:
        # WSGI tells of a hang-up only by closing this generator, when a write fails.
        start(exchange.hang_up())


class _Exchange:
    """One request, as the ASGI app sees it. Its methods run on the background loop."""

    def __init__(self, environ: WSGIEnvironment) -> None:
        self._input = environ["wsgi.input"]
        length = environ.get("CONTENT_LENGTH", "")
        self._unread: int | None = int(length) if length.isdecimal() else 0
        self._sent: asyncio.Queue[Message] = asyncio.Queue(1)
        self._hung_up = asyncio.Event()
        self._serving: asyncio.Task[None] | None = None

    async def open(self, serving: Coroutine[Any, Any, None]) -> Message:
        self._serving = asyncio.create_task(serving)
        return await self.next_message()

    async def next_message(self) -> Message:
        return await self._sent.get()

    async def receive(self) -> Message:
        if self._unread is None:
            await self._hung_up.wait()
            return {"type": "http.disconnect"}
        size = min(self._unread, CHUNK_BYTES)
        try:
            body = await in_caller(lambda: self._input.read(size))
        except Exception:
            # The upload broke off. What has arrived fails the signature's check.
            body = b""
        self._unread = self._unread - len(body) if 0 < len(body) < self._unread else None
        return {"type": "http.request", "body": body, "more_body": self._unread is not None}

    async def send(self, message: Message) -> None:
        if not self._hung_up.is_set():
            await self._sent.put(message)

    async def hang_up(self) -> None:
        self._hung_up.set()
        # Frees a write that waits for room.
        if self._sent.full():
            self._sent.get_nowait()
