"""Three ways to read a task's events after a cursor. Each makes one connection and leaves retrying to the caller."""

import asyncio
import json
from collections.abc import AsyncGenerator, AsyncIterator, Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Literal

from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed, InvalidStatus

from ._errors import TaskreelError
from ._gateway import Gateway, raise_if_refused, task_path
from ._models import TaskEvent

Transport = Literal["websocket", "sse", "polling"]

# Room for the largest result that a gateway sends by default, however it is escaped.
MAX_FRAME_BYTES = 128 * 1024 * 1024
DEFAULT_HEARTBEAT_MS = "15000"
MAX_POLL_WAIT_MS = 25_000
FINAL_CLOSE_CODES = {1008: (400, "INVALID_REQUEST"), 4404: (404, "TASK_NOT_FOUND"), 4410: (410, "CURSOR_GONE")}


class Sign(Enum):
    ALIVE = auto()
    ENDED = auto()


Frames = AsyncGenerator[TaskEvent | Sign, None]


@dataclass(frozen=True)
class Subscription:
    gateway: Gateway
    task_id: str
    cursor: str | None
    headers: dict[str, str]
    greeting_timeout: float

    def silence_limit(self, heartbeat_ms: str | None) -> float:
        return 2 * int(heartbeat_ms or DEFAULT_HEARTBEAT_MS) / 1000 + self.greeting_timeout


def parse_frame(text: str | bytes) -> TaskEvent | Sign:
    frame = json.loads(text)
    if frame["type"] == "SUBSCRIPTION_CONFIRMED" and not frame["live"]:
        return Sign.ENDED
    if frame["type"] == "HEARTBEAT" or "eventId" not in frame:
        return Sign.ALIVE
    return TaskEvent.from_wire(frame)


async def websocket(subscription: Subscription) -> Frames:
    url = "ws" + str(subscription.gateway.http.base_url).removeprefix("http") + "tasks/ws"
    timeout = subscription.greeting_timeout
    try:
        async with connect(
            url,
            additional_headers=subscription.headers,
            open_timeout=timeout,
            close_timeout=1,
            ping_interval=None,
            max_size=MAX_FRAME_BYTES,
        ) as socket:
            request = {"action": "subscribe", "taskId": subscription.task_id, "lastEventId": subscription.cursor}
            await socket.send(json.dumps(request))
            heartbeat_ms = socket.response.headers.get("Taskreel-Heartbeat-Ms") if socket.response else None
            while True:
                async with asyncio.timeout(timeout):
                    text = await socket.recv()
                yield parse_frame(text)
                timeout = subscription.silence_limit(heartbeat_ms)
    except InvalidStatus as cause:
        response = cause.response
        retry_after = response.headers.get("Retry-After")
        raise TaskreelError.from_response(response.status_code, bytes(response.body), retry_after) from cause
    except ConnectionClosed as cause:
        if cause.rcvd is None or cause.rcvd.code not in FINAL_CLOSE_CODES:
            raise
        status, code = FINAL_CLOSE_CODES[cause.rcvd.code]
        raise TaskreelError(cause.rcvd.reason or code, code, status) from cause


async def sse(subscription: Subscription) -> Frames:
    http = subscription.gateway.http
    request = http.build_request(
        "GET",
        task_path(subscription.task_id, "events", "stream"),
        params={"lastEventId": subscription.cursor} if subscription.cursor else {},
        headers={**subscription.headers, "Accept": "text/event-stream"},
        timeout=None,
    )
    timeout = subscription.greeting_timeout
    async with asyncio.timeout(timeout):
        response = await http.send(request, stream=True)
    try:
        async with asyncio.timeout(timeout):
            await raise_if_refused(response)
        if response.status_code == 204:
            yield Sign.ENDED
        messages = SseMessages()
        chunks: AsyncIterator[bytes] = response.aiter_bytes()
        while True:
            async with asyncio.timeout(timeout):
                chunk = await anext(chunks, None)
            if chunk is None:
                return
            for data in messages.feed(chunk):
                yield parse_frame(data)
                timeout = subscription.silence_limit(response.headers.get("Taskreel-Heartbeat-Ms"))
    finally:
        await response.aclose()


class SseMessages:
    """Splits on bytes. httpx's line reader also splits at U+2028 and U+0085, which a model may well write."""

    def __init__(self) -> None:
        self._line = bytearray()
        self._data = bytearray()

    def feed(self, chunk: bytes) -> list[bytes]:
        messages: list[bytes] = []
        *ends, rest = chunk.split(b"\n")
        for end in ends:
            line = (self._line + end).removesuffix(b"\r")
            self._line.clear()
            if line.startswith(b"data:"):
                self._data += line[5:] + b"\n"
            elif not line and self._data:
                messages.append(bytes(self._data))
                self._data.clear()
        self._line += rest
        if len(self._line) + len(self._data) > MAX_FRAME_BYTES:
            raise ValueError(f"An SSE message is longer than {MAX_FRAME_BYTES} bytes.")
        return messages


async def polling(subscription: Subscription) -> Frames:
    cursor = subscription.cursor
    # The first answer comes at once, to show that the transport works.
    wait_ms = 0
    while True:
        response = await subscription.gateway.http.get(
            task_path(subscription.task_id, "events"),
            params={"waitTimeoutMs": wait_ms, "maxEvents": 500, **({"afterEventId": cursor} if cursor else {})},
            headers=subscription.headers,
            timeout=wait_ms / 1000 + subscription.silence_limit(None),
        )
        await raise_if_refused(response)
        events = [TaskEvent.from_wire(wire) for wire in response.json()["events"]]
        for event in events:
            cursor = event.event_id
            yield event
        if response.headers.get("Taskreel-Ended") == "true":
            yield Sign.ENDED
        elif not events:
            yield Sign.ALIVE
        wait_ms = min(MAX_POLL_WAIT_MS, int(response.headers.get("Taskreel-Heartbeat-Ms", MAX_POLL_WAIT_MS)))


TRANSPORTS: dict[Transport, Callable[[Subscription], Frames]] = {"websocket": websocket, "sse": sse, "polling": polling}
