"""Taskreel's client. To run tasks in Python, see `taskreel.serving`."""

from ._client import TaskreelClient
from ._errors import TaskEndedError, TaskreelError
from ._models import (
    Attachment,
    Conversation,
    CreatedTask,
    MessagePage,
    Schedule,
    TaskDetail,
    TaskEvent,
    TaskSummary,
    TaskToken,
)
from ._outputs import Outputs
from ._sync_client import SyncTaskreelClient

__all__ = [
    "Attachment",
    "Conversation",
    "CreatedTask",
    "MessagePage",
    "Outputs",
    "Schedule",
    "SyncTaskreelClient",
    "TaskDetail",
    "TaskEndedError",
    "TaskEvent",
    "TaskSummary",
    "TaskToken",
    "TaskreelClient",
    "TaskreelError",
]
