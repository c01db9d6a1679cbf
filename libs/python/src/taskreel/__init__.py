"""Taskreel's client. To run tasks in Python, see `taskreel.serving`."""

from ._client import TaskreelClient
from ._errors import TaskEndedError, TaskreelError
from ._models import Attachment, CreatedTask, TaskDetail, TaskEvent
from ._outputs import Outputs
from ._sync_client import SyncTaskreelClient

__all__ = [
    "Attachment",
    "CreatedTask",
    "Outputs",
    "SyncTaskreelClient",
    "TaskDetail",
    "TaskEndedError",
    "TaskEvent",
    "TaskreelClient",
    "TaskreelError",
]
