from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal, Self

JsonObject = dict[str, Any]
TaskStatus = Literal["ACCEPTED", "RUNNING", "COMPLETED", "FAILED", "CANCELLED"]
ActionStatus = Literal["ACCEPTED", "DEDUPLICATED", "REJECTED_ALREADY_RESOLVED", "REJECTED_EXPIRED"]
SignalStatus = Literal["ACCEPTED", "DEDUPLICATED", "ALREADY_TERMINAL"]
CancelStatus = Literal["CANCELLATION_REQUESTED", "ALREADY_TERMINAL"]


@dataclass(frozen=True)
class Attachment:
    name: str
    content: bytes = field(repr=False)
    content_type: str = "application/octet-stream"


@dataclass(frozen=True)
class TaskEvent:
    """`type` is open, as a newer gateway may add types. The payload keeps the wire's field names."""

    type: str
    task_id: str
    event_id: str
    created_at: datetime
    payload: JsonObject

    @property
    def is_terminal(self) -> bool:
        return self.type in ("TASK_COMPLETED", "TASK_FAILED", "TASK_CANCELLED")

    @classmethod
    def from_wire(cls, wire: JsonObject) -> Self:
        created_at = datetime.fromisoformat(wire["createdAt"])
        return cls(wire["type"], wire["taskId"], wire["eventId"], created_at, wire["payload"])


@dataclass(frozen=True)
class CreatedTask:
    task_id: str
    status: TaskStatus
    client_request_id: str
    deduplicated: bool

    @classmethod
    def from_wire(cls, wire: JsonObject) -> Self:
        return cls(wire["taskId"], wire["status"], wire["clientRequestId"], wire.get("deduplicated", False))


@dataclass(frozen=True)
class TaskDetail:
    task_id: str
    task_type: str
    status: TaskStatus
    metadata: JsonObject
    progress: JsonObject | None
    waiting_on: list[JsonObject]
    cursor: str | None
    result: Any
    error: JsonObject | None
    tags: list[str] = field(default_factory=list)
    priority: int = 0
    usage: JsonObject | None = None
    generation: int = 0

    @classmethod
    def from_wire(cls, wire: JsonObject) -> Self:
        return cls(
            task_id=wire["taskId"],
            task_type=wire["taskType"],
            status=wire["status"],
            metadata=wire["metadata"],
            progress=wire.get("progress"),
            waiting_on=wire["waitingOn"],
            cursor=wire["cursor"],
            result=wire.get("result"),
            error=wire.get("error"),
            tags=wire.get("tags", []),
            priority=wire.get("priority", 0),
            usage=wire.get("usage"),
            generation=wire.get("generation", 0),
        )


@dataclass(frozen=True)
class TaskSummary:
    """`questions` is filled when the list is filtered by `waiting_on="question"`."""

    task_id: str
    task_type: str
    status: TaskStatus
    owner_id: str
    conversation_id: str | None
    created_at: datetime
    ended_at: datetime | None
    tags: list[str]
    priority: int
    error_code: str | None
    questions: list[JsonObject]

    @classmethod
    def from_wire(cls, wire: JsonObject) -> Self:
        return cls(
            task_id=wire["taskId"],
            task_type=wire["taskType"],
            status=wire["status"],
            owner_id=wire["ownerId"],
            conversation_id=wire.get("conversationId"),
            created_at=datetime.fromisoformat(wire["createdAt"]),
            ended_at=datetime.fromisoformat(wire["endedAt"]) if "endedAt" in wire else None,
            tags=wire.get("tags", []),
            priority=wire.get("priority", 0),
            error_code=wire.get("errorCode"),
            questions=wire.get("questions", []),
        )


@dataclass(frozen=True)
class TaskToken:
    token: str = field(repr=False)
    expires_at: datetime


@dataclass(frozen=True)
class Conversation:
    conversation_id: str
    task_type: str
    updated_at: datetime

    @classmethod
    def from_wire(cls, wire: JsonObject) -> Self:
        return cls(wire["conversationId"], wire["taskType"], datetime.fromisoformat(wire["updatedAt"]))


@dataclass(frozen=True)
class MessagePage:
    """The AI SDK's UIMessages, oldest first. `next_cursor` leads to the turns before these."""

    messages: list[JsonObject]
    next_cursor: str | None


@dataclass(frozen=True)
class Schedule:
    """`last_runs` is newest first, and keeps the wire's field names."""

    schedule_id: str
    owner_id: str
    cron: str
    time_zone: str
    task_type: str
    input: Any
    paused: bool
    next_runs: list[datetime]
    last_runs: list[JsonObject]

    @classmethod
    def from_wire(cls, wire: JsonObject) -> Self:
        return cls(
            schedule_id=wire["scheduleId"],
            owner_id=wire["ownerId"],
            cron=wire["cron"],
            time_zone=wire["timeZone"],
            task_type=wire["taskType"],
            input=wire.get("input"),
            paused=wire["paused"],
            next_runs=[datetime.fromisoformat(time) for time in wire["nextRuns"]],
            last_runs=wire["lastRuns"],
        )
