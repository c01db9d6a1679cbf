import json
from collections.abc import Mapping
from typing import Any, Self

from ._json import printable

# The gateway did not answer, or something in between answered for it.
UNREACHABLE = "GATEWAY_UNREACHABLE"


class TaskreelError(Exception):
    """The gateway refused a request, or could not be reached."""

    def __init__(
        self,
        message: str,
        code: str = UNREACHABLE,
        status: int | None = None,
        details: Mapping[str, Any] | None = None,
        retry_after: float = 0,
    ) -> None:
        super().__init__(message)
        self.code = code
        self.status = status
        self.details = details or {}
        self.retry_after = retry_after

    @property
    def retryable(self) -> bool:
        return self.status is None or self.status in (408, 429) or self.status >= 500

    @classmethod
    def from_response(cls, status: int, body: bytes, retry_after: str | None) -> Self:
        seconds = float(retry_after) if retry_after and retry_after.isdecimal() else 0
        try:
            error = json.loads(body)
            return cls(error["message"], error["code"], status, error.get("details"), seconds)
        except (ValueError, KeyError, TypeError):
            message = f"Something other than a Taskreel gateway answered {status}. Check base_url and any proxy."
            return cls(message, UNREACHABLE, status, None, seconds)


class TaskEndedError(Exception):
    """The task failed, or was cancelled, in which case the code is TASK_CANCELLED."""

    def __init__(self, message: str, code: str = "TASK_CANCELLED", retryable: bool = False) -> None:
        super().__init__(printable(message))
        self.code = code
        self.retryable = retryable
