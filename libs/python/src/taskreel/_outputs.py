from typing import Any

from ._json import printable
from ._models import JsonObject, TaskEvent


class Outputs:
    """What a task has written so far, without the attempts that were withdrawn."""

    def __init__(self) -> None:
        self._writes: dict[str, list[JsonObject]] = {}

    def apply(self, event: TaskEvent) -> None:
        """Give it every event once, in order. Those that are not about output are ignored."""
        if event.type == "TASK_OUTPUT":
            self._writes.setdefault(event.payload["outputId"], []).append(event.payload)
        elif event.type == "TASK_OUTPUT_RESET":
            self._writes.get(event.payload["outputId"], []).clear()

    def text(self, name: str | None = None) -> str:
        """The text written under a name, or under all names, one step after another."""
        text = "".join(self._values("text", name))
        # The first half of an emoji waits for the second, so that text once given never changes.
        return printable(text[:-1] if "\ud800" <= text[-1:] <= "\udbff" else text)

    def data(self, name: str | None = None) -> list[Any]:
        return self._values("data", name)

    def _values(self, key: str, name: str | None) -> list[Any]:
        return [
            write[key]
            for writes in self._writes.values()
            for write in writes
            if key in write and name in (None, write["name"])
        ]
