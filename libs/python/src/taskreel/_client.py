import asyncio
from collections.abc import AsyncGenerator, Mapping, Sequence
from contextlib import aclosing
from datetime import datetime
from typing import Any, Self, cast
from uuid import uuid4

from ._errors import TaskEndedError
from ._gateway import DEFAULT_PREFIX, Gateway, Token, task_path
from ._json import to_json
from ._models import ActionStatus, Attachment, CancelStatus, CreatedTask, SignalStatus, TaskDetail, TaskEvent
from ._observation import observe
from ._transports import TRANSPORTS, Transport


class TaskreelClient:
    """
    `prefix` is the gateway's `--prefix`. `token` is a bearer token, or a function that gives the current one.
    `transports` are tried in order, each for `greeting_timeout` seconds. `request_timeout` holds for every request
    that is not a stream.
    """

    def __init__(
        self,
        base_url: str,
        *,
        prefix: str = DEFAULT_PREFIX,
        token: Token = None,
        headers: Mapping[str, str] | None = None,
        transports: Sequence[Transport] = ("websocket", "sse", "polling"),
        greeting_timeout: float = 5,
        request_timeout: float = 30,
    ) -> None:
        if not transports or not set(transports) <= TRANSPORTS.keys():
            raise ValueError(f"transports must be a list of {', '.join(TRANSPORTS)}; it is {transports!r}.")
        self._gateway = Gateway(base_url, prefix, token, headers or {}, request_timeout)
        self._transports = tuple(transports)
        self._greeting_timeout = greeting_timeout

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    async def aclose(self) -> None:
        await self._gateway.aclose()

    async def create_task(
        self,
        task_type: str,
        input: Any = None,
        *,
        client_request_id: str | None = None,
        metadata: Mapping[str, Any] | None = None,
        attachments: Sequence[Attachment] = (),
        conversation_id: str | None = None,
        start_at: datetime | None = None,
        priority: int | None = None,
    ) -> CreatedTask:
        """A repeat with the same `client_request_id` gives the same task."""
        if start_at is not None and start_at.utcoffset() is None:
            raise ValueError("start_at needs a time zone, as in datetime.now(UTC).")
        fields = _present(
            clientRequestId=_or_new_id(client_request_id),
            taskType=task_type,
            conversationId=conversation_id,
            startAt=start_at and start_at.isoformat(),
        )
        values = _present(input=input, priority=priority, metadata=metadata and dict(metadata))
        if not attachments:
            return CreatedTask.from_wire(await self._gateway.call("POST", "tasks", fields | values))
        form = fields | {name: to_json(value) for name, value in values.items()}
        files = [("attachments", (file.name, file.content, file.content_type)) for file in attachments]
        return CreatedTask.from_wire(await self._gateway.call("POST", "tasks", data=form, files=files))

    async def get_task(self, task_id: str) -> TaskDetail:
        return TaskDetail.from_wire(await self._gateway.call("GET", task_path(task_id)))

    async def observe(
        self, task_id: str, *, last_event_id: str | None = None, timeout: float | None = None
    ) -> AsyncGenerator[TaskEvent, None]:
        """
        Yields each event once and in order, through any number of broken connections, up to the terminal one.
        After `timeout` seconds in all it raises TimeoutError, and the task goes on.
        """
        deadline = None if timeout is None else asyncio.get_running_loop().time() + timeout
        observation = observe(self._gateway, task_id, last_event_id, self._transports, self._greeting_timeout)
        async with aclosing(observation) as events:
            while True:
                async with asyncio.timeout_at(deadline):
                    event = await anext(events, None)
                if event is None:
                    return
                yield event

    async def result(self, task_id: str, *, timeout: float | None = None) -> Any:
        """Waits for the task's result. Raises TaskEndedError if it fails or is cancelled."""
        async with aclosing(self.observe(task_id, timeout=timeout)) as events:
            async for event in events:
                if event.type == "TASK_COMPLETED":
                    return event.payload.get("result")
                if event.type == "TASK_FAILED":
                    raise TaskEndedError(event.payload["message"], event.payload["code"], event.payload["retryable"])
                if event.type == "TASK_CANCELLED":
                    raise TaskEndedError(event.payload["reason"])
        raise AssertionError("An observation from the start ends with a terminal event.")

    async def submit_action(
        self,
        task_id: str,
        suspend_id: str,
        action_type: str,
        payload: Mapping[str, Any] | None = None,
        *,
        client_action_id: str | None = None,
    ) -> ActionStatus:
        body = _present(
            clientActionId=_or_new_id(client_action_id),
            suspendId=suspend_id,
            actionType=action_type,
            payload=payload and dict(payload),
        )
        return cast(ActionStatus, await self._post(task_path(task_id, "actions"), body))

    async def send_signal(
        self, task_id: str, name: str, payload: Any = None, *, client_signal_id: str | None = None
    ) -> SignalStatus:
        body = _present(clientSignalId=_or_new_id(client_signal_id), payload=payload)
        return cast(SignalStatus, await self._post(task_path(task_id, "signals", name), body))

    async def cancel_task(self, task_id: str, reason: str | None = None) -> CancelStatus:
        return cast(CancelStatus, await self._post(task_path(task_id, "cancel"), _present(reason=reason)))

    async def _post(self, path: str, body: dict[str, Any]) -> str:
        return str((await self._gateway.call("POST", path, body))["status"])


def _present(**fields: Any) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


def _or_new_id(chosen: str | None) -> str:
    return str(uuid4()) if chosen is None else chosen
