import asyncio
import json
from collections.abc import Awaitable, Callable, MutableMapping
from typing import Any

from .._models import JsonObject

Message = MutableMapping[str, Any]
Receive = Callable[[], Awaitable[Message]]
Send = Callable[[Message], Awaitable[None]]


async def answer(send: Send, status: int, body: JsonObject) -> None:
    await send({"type": "http.response.start", "status": status, "headers": [(b"content-type", b"application/json")]})
    await send({"type": "http.response.body", "body": json.dumps(body).encode()})


class UpdateStream:
    """The NDJSON response. A blank line is a heartbeat."""

    def __init__(self, send: Send) -> None:
        self._send = send
        self._lock = asyncio.Lock()
        self._broken = asyncio.Event()
        self._closed = False

    async def open(self) -> None:
        headers = [
            (b"content-type", b"application/x-ndjson"),
            (b"cache-control", b"no-store, no-transform"),
            (b"x-accel-buffering", b"no"),
            # Keeps compression middleware from holding tokens back.
            (b"content-encoding", b"identity"),
        ]
        await self._send({"type": "http.response.start", "status": 200, "headers": headers})

    async def send(self, update: str) -> None:
        await self._write(update.encode() + b"\n")

    async def close(self) -> None:
        await self._write(b"", more=False)

    async def beat_until_broken(self, seconds: float) -> None:
        while not self._broken.is_set():
            await self._write(b"\n")
            try:
                await asyncio.wait_for(self._broken.wait(), seconds)
            except TimeoutError:
                continue

    async def _write(self, body: bytes, *, more: bool = True) -> None:
        async with self._lock:
            # A handler's thread may outlive the response.
            if self._closed:
                return
            self._closed = not more
            try:
                await self._send({"type": "http.response.body", "body": body, "more_body": more})
            except OSError:
                self._broken.set()
        # A send need not suspend, so a loop of writes would otherwise never hear of a disconnect.
        await asyncio.sleep(0)
