import asyncio
from collections.abc import AsyncGenerator, Mapping, Sequence
from contextlib import aclosing
from datetime import datetime
from typing import Any, Literal, Self, cast
from uuid import uuid4
from zoneinfo import ZoneInfo

from ._errors import TaskEndedError, TaskreelError
from ._gateway import DEFAULT_PREFIX, Gateway, Token, path_of, task_path
from ._json import to_json
from ._models import (
    ActionStatus,
    Attachment,
    CancelStatus,
    Conversation,
    CreatedTask,
    MessagePage,
    Schedule,
    SignalStatus,
    TaskDetail,
    TaskEvent,
    TaskStatus,
    TaskSummary,
    TaskToken,
)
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
        tags: Sequence[str] = (),
        priority: int | None = None,
    ) -> CreatedTask:
        """A repeat with the same `client_request_id` gives the same task."""
        fields = _present(
            clientRequestId=_or_new_id(client_request_id),
            taskType=task_type,
            conversationId=conversation_id,
            startAt=_zoned("start_at", start_at),
        )
        values = _present(input=input, metadata=metadata, tags=_tag_list(tags), priority=priority)
        if not attachments:
            return CreatedTask.from_wire(await self._gateway.call("POST", "tasks", fields | values))
        form = fields | {name: to_json(value) for name, value in values.items()}
        files = [("attachments", (file.name, file.content, file.content_type)) for file in attachments]
        return CreatedTask.from_wire(await self._gateway.call("POST", "tasks", data=form, files=files))

    async def get_task(self, task_id: str) -> TaskDetail:
        return TaskDetail.from_wire(await self._gateway.call("GET", task_path(task_id)))

    async def list_tasks(
        self,
        *,
        status: TaskStatus | None = None,
        task_type: str | None = None,
        conversation_id: str | None = None,
        owner_id: str | None = None,
        tag: str | None = None,
        error_code: str | None = None,
        waiting_on: Literal["question", "code", "paused"] | None = None,
        created_after: datetime | None = None,
        created_before: datetime | None = None,
        ended_after: datetime | None = None,
        ended_before: datetime | None = None,
    ) -> AsyncGenerator[TaskSummary, None]:
        """The tasks that meet every filter, newest first. Pages are fetched as you read on."""
        params = _present(
            status=status,
            taskType=task_type,
            conversationId=conversation_id,
            ownerId=owner_id,
            tag=tag,
            errorCode=error_code,
            waitingOn=waiting_on,
            createdAfter=_zoned("created_after", created_after),
            createdBefore=_zoned("created_before", created_before),
            endedAfter=_zoned("ended_after", ended_after),
            endedBefore=_zoned("ended_before", ended_before),
        )
        async for wire in self._gateway.pages("tasks", "tasks", params):
            yield TaskSummary.from_wire(wire)

    async def retry_task(
        self, task_id: str, *, from_step: str | None = None, client_request_id: str | None = None
    ) -> CreatedTask:
        """Starts a new task that keeps the finished steps of a failed or cancelled one."""
        body = _present(clientRequestId=_or_new_id(client_request_id), fromStep=from_step)
        return CreatedTask.from_wire(await self._gateway.call("POST", task_path(task_id, "retry"), body))

    async def create_task_token(self, task_id: str, *, ttl_seconds: int | None = None) -> TaskToken:
        """A short-lived token with which a browser can follow this one task."""
        wire = await self._gateway.call("POST", task_path(task_id, "tokens"), _present(ttlSeconds=ttl_seconds))
        return TaskToken(wire["token"], datetime.fromisoformat(wire["expiresAt"]))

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
        async with asyncio.timeout(timeout):
            while True:
                try:
                    return await self._result_from_start(task_id)
                except TaskreelError as error:
                    # The server was put back to before the cursor, so the task is running that part again.
                    if error.code != "CURSOR_GONE":
                        raise

    async def _result_from_start(self, task_id: str) -> Any:
        async with aclosing(self.observe(task_id)) as events:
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

    async def list_conversations(self, *, owner_id: str | None = None) -> AsyncGenerator[Conversation, None]:
        """Newest first. Pages are fetched as you read on."""
        async for wire in self._gateway.pages("conversations", "conversations", _present(ownerId=owner_id)):
            yield Conversation.from_wire(wire)

    async def list_messages(
        self, conversation_id: str, *, limit: int | None = None, cursor: str | None = None, owner_id: str | None = None
    ) -> MessagePage:
        """The newest `limit` turns, or those before a page's `next_cursor`."""
        params = _present(limit=limit, cursor=cursor, ownerId=owner_id)
        wire = await self._gateway.call("GET", path_of("conversations", conversation_id, "messages"), params=params)
        return MessagePage(wire["messages"], wire["nextCursor"])

    async def delete_conversation(self, conversation_id: str, *, owner_id: str | None = None) -> int:
        """Cancels its unfinished turns, and erases its history and turns. Gives the number of tasks erased."""
        path = path_of("conversations", conversation_id)
        return int((await self._gateway.call("DELETE", path, params=_present(ownerId=owner_id)))["deleted"])

    async def put_schedule(
        self,
        schedule_id: str,
        task_type: str,
        input: Any = None,
        *,
        cron: str,
        time_zone: str | ZoneInfo | None = None,
        overlap: Literal["skip", "allow"] | None = None,
        paused: bool | None = None,
        metadata: Mapping[str, Any] | None = None,
        conversation_id: str | None = None,
        tags: Sequence[str] = (),
        priority: int | None = None,
    ) -> Schedule:
        """Creates the caller's schedule of this id, or replaces it."""
        timing = _present(cron=cron, timeZone=time_zone and str(time_zone), overlap=overlap, paused=paused)
        task = _present(taskType=task_type, input=input, metadata=metadata, conversationId=conversation_id)
        body = timing | task | _present(tags=_tag_list(tags), priority=priority)
        return Schedule.from_wire(await self._on_schedule("PUT", [schedule_id], None, body))

    async def get_schedule(self, schedule_id: str, *, owner_id: str | None = None) -> Schedule:
        return Schedule.from_wire(await self._on_schedule("GET", [schedule_id], owner_id))

    async def list_schedules(self, *, owner_id: str | None = None) -> AsyncGenerator[Schedule, None]:
        async for wire in self._gateway.pages("schedules", "schedules", _present(ownerId=owner_id)):
            yield Schedule.from_wire(wire)

    async def pause_schedule(self, schedule_id: str, *, owner_id: str | None = None) -> Schedule:
        return Schedule.from_wire(await self._on_schedule("POST", [schedule_id, "pause"], owner_id, {}))

    async def resume_schedule(self, schedule_id: str, *, owner_id: str | None = None) -> Schedule:
        """The ticks that passed while it was paused never run."""
        return Schedule.from_wire(await self._on_schedule("POST", [schedule_id, "resume"], owner_id, {}))

    async def run_schedule(
        self, schedule_id: str, *, client_request_id: str | None = None, owner_id: str | None = None
    ) -> CreatedTask:
        """Starts its task now, even while it is paused."""
        body = {"clientRequestId": _or_new_id(client_request_id)}
        return CreatedTask.from_wire(await self._on_schedule("POST", [schedule_id, "run"], owner_id, body))

    async def delete_schedule(self, schedule_id: str, *, owner_id: str | None = None) -> bool:
        """False if there was none. The tasks that it has started are left alone."""
        return bool((await self._on_schedule("DELETE", [schedule_id], owner_id))["deleted"])

    async def _on_schedule(
        self, method: str, path: list[str], owner_id: str | None, body: dict[str, Any] | None = None
    ) -> dict[str, Any]:
        return await self._gateway.call(method, path_of("schedules", *path), body, params=_present(ownerId=owner_id))

    async def _post(self, path: str, body: dict[str, Any]) -> str:
        return str((await self._gateway.call("POST", path, body))["status"])


def _present(**fields: Any) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


def _tag_list(tags: Sequence[str]) -> list[str] | None:
    if isinstance(tags, str):
        raise TypeError(f"tags must be a list, as in [{tags!r}].")
    return list(tags) or None


def _zoned(name: str, time: datetime | None) -> str | None:
    if time is not None and time.utcoffset() is None:
        raise ValueError(f"{name} needs a time zone, as in datetime.now(UTC).")
    return None if time is None else time.isoformat()


def _or_new_id(chosen: str | None) -> str:
    return str(uuid4()) if chosen is None else chosen
