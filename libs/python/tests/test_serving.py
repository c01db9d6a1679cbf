import asyncio
import base64
import json
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import httpx
import pytest
from fastapi import FastAPI
from fastapi.middleware.gzip import GZipMiddleware
from standardwebhooks import Webhook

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


@pytest.mark.parametrize(
    ("outcome", "expected"),
    [
        (TaskError("No GPU", code="BUSY", retryable=True), {"message": "No GPU", "code": "BUSY", "retryable": True}),
        (KeyError("text"), {"message": "KeyError: 'text'"}),
        ({1}, {"message": "TypeError: A value of the type set cannot be sent as JSON."}),
    ],
)
async def test_an_exception_or_a_result_that_is_not_json_fails_the_task(serve, http, outcome, expected):
    async def work(task):
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    assert updates_in(await http.post(serve(executor_of(work)), **signed())) == [{"kind": "failed", **expected}]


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
    with pytest.raises(TypeError, match="async def"):
        executor_of(lambda task: None)
    with pytest.raises(TypeError, match="Name the task type"):
        Executor(SECRET).task(succeed)
    with pytest.raises(ValueError, match="already has a handler"):
        executor_of(succeed).task("work")(succeed)
