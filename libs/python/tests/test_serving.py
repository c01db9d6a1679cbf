import asyncio
import base64
import json
import sys
import threading
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from enum import Enum
from http import HTTPStatus
from pathlib import PurePosixPath
from uuid import UUID

import httpx
import pytest
from fastapi import FastAPI
from fastapi.middleware.gzip import GZipMiddleware
from flask import Flask
from standardwebhooks import Webhook
from werkzeug.middleware.dispatcher import DispatcherMiddleware
from werkzeug.serving import make_server

from taskreel.serving import Executor, TaskError

SECRET = "whsec_" + base64.b64encode(b"a secret for tests and no more").decode()
OTHER_SECRET = "whsec_" + base64.b64encode(b"another secret for the tests").decode()
TASK = {
    "taskId": "t1",
    "taskType": "work",
    "ownerId": "owner",
    "conversationId": None,
    "input": {"text": "Grüße"},
    "metadata": {},
    "attachments": [{"name": "é.bin", "contentType": "a/b", "content": "AP8="}],
    "attempt": 2,
    "idempotencyKey": "key",
}


def signed(task=TASK, secret=SECRET, age=0):
    """Signs with the Standard Webhooks library, so that the format is checked against code that is not ours."""
    body, at = json.dumps(task), datetime.now(UTC) - timedelta(seconds=age)
    signature = Webhook(secret).sign("id", at, body)
    headers = {"webhook-id": "id", "webhook-timestamp": str(int(at.timestamp())), "webhook-signature": signature}
    return {"content": body, "headers": headers}


def executor_of(handler, secret=SECRET, **options):
    executor = Executor(secret, **options)
    executor.task("work")(handler)
    return executor


def updates_in(response):
    return [json.loads(line) for line in response.text.split("\n") if line]


@pytest.fixture
async def http():
    async with httpx.AsyncClient(timeout=None) as client:
        yield client


async def succeed(task):
    return "done"


async def test_streams_updates_and_then_the_result(serve, http):
    @dataclass
    class Result:
        attempt: int

    async def work(task):
        await task.progress(50, stage="read")
        await task.message("Half way", "debug")
        await task.write(task.input["text"] + "\n")
        await task.write(list(task.attachments[0].content), name=task.attachments[0].name)
        return Result(task.attempt)

    assert updates_in(await http.post(serve(executor_of(work)), **signed())) == [
        {"kind": "progress", "progress": 50, "stage": "read", "message": None},
        {"kind": "message", "message": "Half way", "level": "debug"},
        {"kind": "output", "name": None, "text": "Grüße\n"},
        {"kind": "output", "name": "é.bin", "data": [0, 255]},
        {"kind": "completed", "result": {"attempt": 2}},
    ]


class Colour(Enum):
    RED = "red"


class QuotaError(TaskError):
    code = "QUOTA"


class MuteError(Exception):
    def __str__(self):
        raise ValueError


@dataclass
class Report:
    at: datetime
    rest: list


def failed(message, code=None, retryable=False):
    return {"kind": "failed", "message": message} | ({"code": code, "retryable": retryable} if code else {})


OUTCOMES = [
    (TaskError("No GPU", code="BUSY", retryable=True), failed("No GPU", "BUSY", True)),
    (TaskError("Gone", code=404, retryable=1), failed("Gone", "404", True)),
    (TaskError("Gone", code=HTTPStatus.GONE), failed("Gone", "410")),
    (QuotaError("Spent"), failed("Spent", "QUOTA")),
    (ExceptionGroup("", [KeyError(), ExceptionGroup("", [TaskError("No", code="NO")])]), failed("No", "NO")),
    (ExceptionGroup("", [KeyError("text")]), failed("KeyError: 'text'")),
    (KeyError("text"), failed("KeyError: 'text'")),
    (SystemExit(2), failed("SystemExit: 2")),
    (KeyboardInterrupt(), failed("KeyboardInterrupt")),
    (asyncio.CancelledError(), failed("CancelledError")),
    (MuteError(), failed("MuteError")),
    (object(), failed("TypeError: A value of the type object cannot be sent as JSON.")),
    (b"a", failed("TypeError: Bytes cannot be sent as JSON. Decode them, or encode them as base64.")),
    (
        Report(
            datetime(2030, 1, 31, 9, tzinfo=UTC),
            [{date(2030, 1, 1): {1}}, Decimal("0.10"), Colour.RED, PurePosixPath("a/b"), UUID(int=0), timedelta(0, 90)],
        ),
        {
            "kind": "completed",
            "result": {
                "at": "2030-01-31T09:00:00+00:00",
                "rest": [{"2030-01-01": [1]}, "0.10", "red", "a/b", "00000000-0000-0000-0000-000000000000", 90],
            },
        },
    ),
]


@pytest.mark.parametrize("in_thread", [False, True], ids=["async", "sync"])
async def test_whatever_a_handler_raises_or_returns_is_its_one_last_update(serve, http, in_thread):
    def work(task):
        outcome = OUTCOMES[task.input][0]
        if isinstance(outcome, BaseException):
            raise outcome
        return outcome

    async def async_work(task):
        return work(task)

    url = serve(executor_of(work if in_thread else async_work))
    for index, (_, expected) in enumerate(OUTCOMES):
        assert updates_in(await http.post(url, **signed({**TASK, "input": index}))) == [expected]


async def test_a_failure_in_a_task_that_the_handler_started_fails_only_that_attempt(serve, http):
    async def part(how):
        if how == "exit":
            sys.exit(2)
        raise TaskError("No", code="NO")

    async def work(task):
        async with asyncio.TaskGroup() as group:
            started = group.create_task(part(task.input))
            if task.input == "cancel":
                started.cancel()
        await started

    url = serve(executor_of(work))
    ends = {"exit": failed("SystemExit: 2"), "cancel": failed("CancelledError"), "raise": failed("No", "NO")}
    for how, expected in ends.items():
        assert updates_in(await http.post(url, **signed({**TASK, "input": how}))) == [expected]


def test_a_server_that_shuts_down_does_not_fail_the_task():
    sent = []

    async def main():
        started = asyncio.Event()
        request = signed()
        messages = asyncio.Queue()
        messages.put_nowait({"type": "http.request", "body": request["content"].encode()})

        async def work(task):
            started.set()
            await asyncio.Event().wait()

        async def send(message):
            sent.append(message.get("body", b""))

        headers = [(name.encode(), value.encode()) for name, value in request["headers"].items()]
        scope = {"type": "http", "method": "POST", "headers": headers}
        serving = asyncio.create_task(executor_of(work)(scope, messages.get, send))
        await started.wait()
        return serving

    assert asyncio.run(main()).cancelled()
    assert b"".join(sent).strip() == b""


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda task: task.message("a", "error"), "ValueError: level must be one of info, warning, debug"),
        (lambda task: task.progress(1, stage=2), "TypeError: stage must be a string"),
        (lambda task: task.write("a", name=2), "TypeError: name must be a string"),
    ],
)
async def test_a_wrong_argument_raises_at_the_call(serve, http, call, message):
    (update,) = updates_in(await http.post(serve(executor_of(call)), **signed()))
    assert update["message"].startswith(message)


@pytest.fixture(params=["asgi", "flask"])
def host(request, serve):
    servers = []

    def start(executor):
        if request.param == "asgi":
            return serve(executor)
        app = Flask(__name__)
        app.wsgi_app = DispatcherMiddleware(app.wsgi_app, {"/tasks": executor.wsgi})
        servers.append(make_server("127.0.0.1", 0, app, threaded=True))
        threading.Thread(target=servers[-1].serve_forever, args=[0.01], daemon=True).start()
        return f"http://127.0.0.1:{servers[-1].port}/tasks"

    yield start
    for server in servers:
        server.shutdown()


async def test_synchronous_handlers_stream_and_all_run_at_once(host, http):
    together = threading.Barrier(40)

    def work(task):
        task.progress(50)
        together.wait(60)
        task.write(len(task.input))
        task.message("Done")
        return task.attempt

    url = host(executor_of(work))
    requests = [signed({**TASK, "input": "x" * 300_000}) for _ in range(together.parties)]
    for response in await asyncio.gather(*(http.post(url, **request) for request in requests)):
        assert updates_in(response) == [
            {"kind": "progress", "progress": 50, "stage": None, "message": None},
            {"kind": "output", "name": None, "data": 300_000},
            {"kind": "message", "message": "Done", "level": "info"},
            {"kind": "completed", "result": 2},
        ]
    assert (await http.post(url, json=TASK)).status_code == 401


@pytest.mark.parametrize("busy", [False, True], ids=["waiting", "writing"])
async def test_a_hang_up_stops_a_synchronous_handler_at_its_next_write(host, http, busy):
    stopped = threading.Event()

    def work(task):
        try:
            task.write("first")
            if not busy:
                task.cancelled.wait()
            while True:
                task.write("more")
        except asyncio.CancelledError:
            stopped.set()

    async with http.stream("POST", host(executor_of(work, heartbeat=0.01)), **signed()) as response:
        async for line in response.aiter_lines():
            if "first" in line:
                break
    assert await asyncio.to_thread(stopped.wait, 60)


@pytest.mark.parametrize("busy", [False, True], ids=["waiting", "writing"])
@pytest.mark.parametrize("in_fastapi", [False, True], ids=["alone", "in-fastapi"])
async def test_a_hang_up_cancels_the_handler(serve, http, busy, in_fastapi):
    stopped = asyncio.get_running_loop().create_future()

    async def work(task):
        try:
            await task.write("first")
            while True:
                await (task.write("more") if busy else asyncio.Event().wait())
        except asyncio.CancelledError:
            stopped.set_result(task.cancelled.is_set())
            raise

    app = executor = executor_of(work)
    if in_fastapi:
        app = FastAPI()
        app.add_middleware(GZipMiddleware)
        app.mount("/tasks", executor)
    async with http.stream("POST", serve(app) + "/tasks/", **signed()) as response:
        async for line in response.aiter_lines():
            if "first" in line:
                break
    assert await stopped is True


async def test_a_silent_handler_is_covered_by_heartbeats(serve, http):
    async def work(task):
        await asyncio.Event().wait()

    async with http.stream("POST", serve(executor_of(work, heartbeat=0.01)), **signed()) as response:
        lines = response.aiter_lines()
        assert [await anext(lines) for _ in range(3)] == ["", "", ""]


@pytest.mark.parametrize(
    ("make_request", "status", "message"),
    [
        (lambda: {"json": TASK}, 401, "not signed"),
        (lambda: signed(secret=OTHER_SECRET), 401, "does not match"),
        (lambda: {**signed(), "content": json.dumps({**TASK, "ownerId": "other"})}, 401, "does not match"),
        (lambda: signed(age=600), 401, "clock"),
        (lambda: signed(age=-600), 401, "clock"),
        (lambda: signed({**TASK, "input": "x" * 2000}), 413, "max_body_bytes"),
        (lambda: signed([]), 400, "not a task"),
        (lambda: signed({**TASK, "taskType": "other"}), 404, "No handler"),
    ],
)
async def test_a_bad_request_is_refused_with_its_cause(serve, http, make_request, status, message):
    response = await http.post(serve(executor_of(succeed, max_body_bytes=1000)), **make_request())
    assert response.status_code == status
    assert message in response.json()["message"]


async def test_takes_either_secret_while_one_is_changed(serve, http):
    url = serve(executor_of(succeed, [SECRET + "\n", OTHER_SECRET]))
    for secret in (SECRET, OTHER_SECRET):
        assert updates_in(await http.post(url, **signed(secret=secret))) == [{"kind": "completed", "result": "done"}]


def test_mistakes_in_set_up_are_named():
    with pytest.raises(ValueError, match="at least 16"):
        Executor("short")
    with pytest.raises(ValueError, match="needs the secret"):
        Executor([])
    with pytest.raises(TypeError, match="cannot `yield`"):
        executor_of(lambda task: (yield))
    with pytest.raises(TypeError, match="Name the task type"):
        Executor(SECRET).task(succeed)
    with pytest.raises(ValueError, match="already has a handler"):
        executor_of(succeed).task("work")(succeed)
