import functools
import inspect
import sys
from collections.abc import AsyncGenerator, Callable, Coroutine, Generator, Mapping, Sequence
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

from ._background import in_caller, start, wait_for
from ._client import TaskreelClient
from ._gateway import DEFAULT_PREFIX, Token
from ._transports import Transport

P = ParamSpec("P")
T = TypeVar("T")


def _blocking(
    method: Callable[Concatenate[TaskreelClient, P], Coroutine[Any, Any, T]],
) -> Callable[Concatenate["SyncTaskreelClient", P], T]:
    @functools.wraps(method)
    def call(self: "SyncTaskreelClient", /, *args: P.args, **kwargs: P.kwargs) -> T:
        return wait_for(method(self._client, *args, **kwargs))

    return call


def _iterating(
    method: Callable[Concatenate[TaskreelClient, P], AsyncGenerator[T, None]],
) -> Callable[Concatenate["SyncTaskreelClient", P], Generator[T, None, None]]:
    @functools.wraps(method)
    def call(self: "SyncTaskreelClient", /, *args: P.args, **kwargs: P.kwargs) -> Generator[T, None, None]:
        items = method(self._client, *args, **kwargs)

        async def advance() -> T:
            return await anext(items)

        async def close() -> None:
            # After an interrupt it is still unwinding, and closes itself.
            if not getattr(items, "ag_running", False):
                await items.aclose()

        try:
            while True:
                yield wait_for(advance())
        except StopAsyncIteration:
            return
        finally:
            # Not waited for: the garbage collector may get here in any thread, the loop's own included.
            if not sys.is_finalizing():
                start(close())

    return call


class SyncTaskreelClient:
    """
    TaskreelClient for code that is not async, with the same options and methods. One client can be shared by threads,
    made before a fork, and used where an event loop already runs, as in a notebook.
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
        self._client = TaskreelClient(
            base_url,
            prefix=prefix,
            token=functools.partial(_ask_caller, token) if callable(token) else token,
            headers=headers,
            transports=transports,
            greeting_timeout=greeting_timeout,
            request_timeout=request_timeout,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    close = _blocking(TaskreelClient.aclose)
    create_task = _blocking(TaskreelClient.create_task)
    get_task = _blocking(TaskreelClient.get_task)
    list_tasks = _iterating(TaskreelClient.list_tasks)
    retry_task = _blocking(TaskreelClient.retry_task)
    create_task_token = _blocking(TaskreelClient.create_task_token)
    observe = _iterating(TaskreelClient.observe)
    result = _blocking(TaskreelClient.result)
    submit_action = _blocking(TaskreelClient.submit_action)
    send_signal = _blocking(TaskreelClient.send_signal)
    cancel_task = _blocking(TaskreelClient.cancel_task)
    list_conversations = _iterating(TaskreelClient.list_conversations)
    list_messages = _blocking(TaskreelClient.list_messages)
    delete_conversation = _blocking(TaskreelClient.delete_conversation)
    put_schedule = _blocking(TaskreelClient.put_schedule)
    get_schedule = _blocking(TaskreelClient.get_schedule)
    list_schedules = _iterating(TaskreelClient.list_schedules)
    pause_schedule = _blocking(TaskreelClient.pause_schedule)
    resume_schedule = _blocking(TaskreelClient.resume_schedule)
    run_schedule = _blocking(TaskreelClient.run_schedule)
    delete_schedule = _blocking(TaskreelClient.delete_schedule)


async def _ask_caller(token: Callable[[], Any]) -> Any:
    value = await in_caller(token)
    return await value if inspect.isawaitable(value) else value
