"""The server that Taskreel's HTTP executor posts tasks to."""

from ._executor import Executor
from ._task import SyncTask, Task, TaskError

__all__ = ["Executor", "SyncTask", "Task", "TaskError"]
