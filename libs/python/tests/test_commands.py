from datetime import UTC, datetime

import pytest
from fixture_gateway import FIXTURES, TASK_ID, FixtureGateway

from taskreel import TaskreelClient, TaskreelError

CREATED = FIXTURES["CreateTaskResponse"]["accepted"]


@pytest.fixture
def gateway():
    return FixtureGateway()


@pytest.fixture
async def client(serve, gateway):
    tokens = iter(range(100))

    async def token():
        return f"token-{next(tokens)}\n"

    async with TaskreelClient(serve(gateway.app) + "/", token=token) as client:
        yield client


async def test_creates_a_task_with_the_body_of_the_fixture(client, gateway):
    gateway.answers = [(201, CREATED)]
    created = await client.create_task(
        "reply",
        {"question": "你好?"},
        client_request_id="req-1",
        metadata={"app": "web"},
        conversation_id="chat-7",
        start_at=datetime(2030, 1, 31, 9, tzinfo=UTC),
    )
    expected = {**FIXTURES["CreateTaskRequest"]["full"], "startAt": "2030-01-31T09:00:00+00:00"}
    assert gateway.requests == [("/api/v1/tasks", expected)]
    assert (created.task_id, created.status, created.deduplicated) == (TASK_ID, "ACCEPTED", False)


async def test_acts_signals_and_cancels_with_the_bodies_of_the_fixtures(client, gateway):
    gateway.answers = [
        (202, FIXTURES["ActionResponse"]["expired"]),
        (202, FIXTURES["SignalResponse"]["accepted"]),
        (202, FIXTURES["CancelTaskResponse"]["terminal"]),
    ]
    statuses = [
        await client.submit_action("t", "review-1", "approve", {"note": "Fine"}, client_action_id="answer-1"),
        await client.send_signal("t", "../é?", {"tone": "formal"}, client_signal_id="signal-1"),
        await client.cancel_task("t", "No longer needed"),
    ]
    assert statuses == ["REJECTED_EXPIRED", "ACCEPTED", "ALREADY_TERMINAL"]
    assert gateway.requests == [
        ("/api/v1/tasks/t/actions", FIXTURES["ActionRequest"]["approve"]),
        ("/api/v1/tasks/t/signals/%2E%2E%2F%C3%A9%3F", FIXTURES["SignalRequest"]["edit"]),
        ("/api/v1/tasks/t/cancel", FIXTURES["CancelTaskRequest"]["reason"]),
    ]


@pytest.mark.parametrize("wire", FIXTURES["TaskDetail"].values(), ids=FIXTURES["TaskDetail"].keys())
async def test_reads_a_task_in_each_state(client, gateway, wire):
    gateway.answers = [(200, wire)]
    task = await client.get_task(TASK_ID)
    assert (task.status, task.cursor, task.waiting_on) == (wire["status"], wire["cursor"], wire["waitingOn"])
    assert (task.result, task.error) == (wire.get("result"), wire.get("error"))


async def test_repeats_a_request_under_the_same_id_with_a_fresh_token(client, gateway):
    gateway.answers = [(503, "From a proxy"), (401, {}), (201, CREATED)]
    await client.create_task("reply")
    assert gateway.requests == [gateway.requests[0]] * 3
    assert gateway.tokens == ["Bearer token-0", "Bearer token-1", "Bearer token-2"]


async def test_a_refusal_is_raised_at_once_with_its_code_and_details(client, gateway):
    error = FIXTURES["ErrorResponse"]["validation"]
    gateway.answers = [(422, error)]
    with pytest.raises(TaskreelError, match=error["message"]) as raised:
        await client.create_task("reply")
    assert (raised.value.status, raised.value.code, raised.value.details) == (422, error["code"], error["details"])
    assert len(gateway.requests) == 1


async def test_bad_arguments_are_named(client):
    with pytest.raises(ValueError, match="base_url must start with http"):
        TaskreelClient("localhost:8000")
    with pytest.raises(ValueError, match="transports must be"):
        TaskreelClient("http://localhost", transports=["ws"])
    with pytest.raises(TypeError, match="tags must be a list"):
        await client.create_task("reply", tags="urgent")
    with pytest.raises(ValueError, match="is empty"):
        await client.get_task("")
    with pytest.raises(ValueError, match="needs a time zone"):
        await client.create_task("reply", start_at=datetime(2030, 1, 1))


async def test_a_list_reads_on_past_an_empty_page(client, gateway):
    task = next(iter(FIXTURES["TaskDetail"].values()))
    pages = [([task], "a"), ([], "b"), ([task], None)]
    gateway.answers = [(200, {"tasks": tasks, "nextCursor": cursor}) for tasks, cursor in pages]
    assert [listed.task_id async for listed in client.list_tasks(tag="é")] == [task["taskId"]] * 2
    assert gateway.queries == [{"tag": "é"}, {"tag": "é", "cursor": "a"}, {"tag": "é", "cursor": "b"}]
