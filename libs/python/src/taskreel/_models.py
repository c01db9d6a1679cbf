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
        )
