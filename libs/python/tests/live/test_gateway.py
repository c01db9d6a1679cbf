"""The client against the real services. test/interop/python.test.ts starts them and runs this file."""

import os
import time
from datetime import UTC, date, datetime, timedelta
from uuid import uuid4
from zoneinfo import ZoneInfo

import pytest

from taskreel import Attachment, Outputs, SyncTaskreelClient, TaskEndedError, TaskreelClient, TaskreelError


@pytest.fixture(params=["websocket", "sse", "polling"])
async def client(request):
    url, token = os.environ["GATEWAY_URL"], os.environ["GATEWAY_TOKEN"]
    async with TaskreelClient(url, token=token, transports=[request.param]) as client:
        yield client


async def test_follows_a_task_through_a_reset_and_an_approval_and_resumes_from_any_event(client):
    file = Attachment("Übersicht 1.txt", "grüß".encode(), "text/plain")
    task = await client.create_task("review", {"greeting": "你好\u2028"}, attachments=[file])
    events, outputs = [], Outputs()
    async for event in client.observe(task.task_id):
        events.append(event)
        outputs.apply(event)
        if event.type == "TASK_SUSPENDED":
            assert await client.submit_action(task.task_id, event.payload["suspendId"], "approve") == "ACCEPTED"

    assert "TASK_OUTPUT_RESET" in [event.type for event in events]
    assert outputs.text("draft") == "你好\u2028 👋"
    assert (await client.get_task(task.task_id)).result == {"action": "approve", "files": ["Übersicht 1.txt=grüß"]}
    for index, event in enumerate(events):
        rest = [later async for later in client.observe(task.task_id, last_event_id=event.event_id)]
        assert rest == events[index + 1 :]


async def test_creates_once_and_signals(client):
    task = await client.create_task("listen")
    repeat = await client.create_task("listen", client_request_id=task.client_request_id)
    assert (repeat.task_id, repeat.deduplicated) == (task.task_id, True)
    assert await client.send_signal(task.task_id, "née/1.0", [1, None]) == "ACCEPTED"
    assert await client.result(task.task_id) == [1, None]


def test_the_synchronous_client_uploads_signals_and_waits():
    with SyncTaskreelClient(os.environ["GATEWAY_URL"], token=lambda: os.environ["GATEWAY_TOKEN"]) as client:
        script = {"updates": [{"kind": "completed"}]}
        task = client.create_task("scripted", script, attachments=[Attachment('a "b".txt', b"\x01")])
        assert client.result(task.task_id) == ["a _b_.txt=01"]

        task = client.create_task("listen")
        with pytest.raises(TimeoutError):
            client.result(task.task_id, timeout=0.1)
        client.send_signal(task.task_id, "née/1.0", date(2030, 1, 31))
        assert client.result(task.task_id) == "2030-01-31"


async def test_joins_an_emoji_that_was_written_in_halves(client):
    halves = [{"kind": "output", "text": half} for half in ["\ud83d", "\udc4b"]]
    task = await client.create_task("scripted", {"updates": [*halves, {"kind": "completed"}]})
    outputs = Outputs()
    async for event in client.observe(task.task_id):
        outputs.apply(event)
    assert outputs.text() == "👋"


@pytest.fixture
def sync_client():
    with SyncTaskreelClient(os.environ["GATEWAY_URL"], token=os.environ["GATEWAY_TOKEN"]) as client:
        yield client


def eventually(read):
    """Lists may trail by a moment."""
    while not (found := read()):
        time.sleep(0.05)
    return found


@pytest.mark.parametrize("attachments", [[], [Attachment("a.txt", b"a")]], ids=["json", "multipart"])
def test_finds_a_task_by_its_tag_and_retries_it(sync_client, attachments):
    tag = f"é {uuid4()}"
    script = {"updates": [{"kind": "failed", "message": "No", "code": "BUSY", "retryable": True}]}
    task = sync_client.create_task("scripted", script, tags=[tag], priority=3, attachments=attachments)
    with pytest.raises(TaskEndedError):
        sync_client.result(task.task_id)
    hour_ago = datetime.now(UTC) - timedelta(hours=1)
    (found,) = eventually(lambda: list(sync_client.list_tasks(tag=tag, error_code="BUSY", ended_after=hour_ago)))
    assert (found.task_id, found.tags, found.priority, found.status) == (task.task_id, [tag], 3, "FAILED")
    assert list(sync_client.list_tasks(tag=tag, created_before=hour_ago)) == []

    retry = sync_client.retry_task(task.task_id)
    token = sync_client.create_task_token(retry.task_id, ttl_seconds=60)
    with SyncTaskreelClient(os.environ["GATEWAY_URL"], token=token.token) as reader:
        assert reader.get_task(retry.task_id).tags == [tag]
    assert retry.task_id != task.task_id


def test_reads_and_erases_a_conversation(sync_client):
    chat = f"é/{uuid4()}"
    for message in ["One", "Two"]:
        task = sync_client.create_task("chat", {"message": message}, conversation_id=chat)
        sync_client.result(task.task_id)
    assert sync_client.get_task(task.task_id).usage == {"inputTokens": 10, "outputTokens": 5}

    def texts(page):
        return [part["text"] for message in page.messages for part in message["parts"] if part["type"] == "text"]

    newest = sync_client.list_messages(chat, limit=1)
    assert texts(newest) == ["Two", "Seen 3"]
    assert texts(sync_client.list_messages(chat, cursor=newest.next_cursor)) == ["One", "Seen 1"]
    assert eventually(lambda: list(sync_client.list_conversations()))[0].conversation_id == chat
    assert sync_client.delete_conversation(chat) == 2
    assert sync_client.list_messages(chat).messages == []


def test_keeps_pauses_runs_and_deletes_a_schedule(sync_client):
    name, paris = "é/new year", ZoneInfo("Europe/Paris")
    script = {"updates": [{"kind": "completed", "result": 1}]}
    schedule = sync_client.put_schedule(name, "scripted", script, cron="0 9 1 1 *", time_zone=paris, tags=["yearly"])
    assert f"{schedule.next_runs[0].astimezone(paris):%m-%d %H:%M}" == "01-01 09:00"
    assert [listed.schedule_id for listed in sync_client.list_schedules()] == [name]
    assert (sync_client.pause_schedule(name).paused, sync_client.resume_schedule(name).paused) == (True, False)
    task = sync_client.run_schedule(name)
    assert (sync_client.result(task.task_id), sync_client.get_task(task.task_id).tags) == (1, ["yearly"])
    assert sync_client.get_schedule(name).last_runs[0]["taskId"] == task.task_id
    assert [sync_client.delete_schedule(name) for _ in range(2)] == [True, False]


async def test_cancels(client):
    task = await client.create_task("listen")
    assert await client.cancel_task(task.task_id, "Not needed") == "CANCELLATION_REQUESTED"
    with pytest.raises(TaskEndedError) as raised:
        await client.result(task.task_id)
    assert raised.value.code == "TASK_CANCELLED"


async def test_an_attachment_reaches_a_python_handler_unchanged(client):
    script = {"updates": [{"kind": "completed"}]}
    task = await client.create_task("scripted", script, attachments=[Attachment("é.bin", b"\x00\xff")])
    assert await client.result(task.task_id) == ["é.bin=00ff"]


async def test_stops_for_an_unknown_task_or_cursor(client):
    task = await client.create_task("scripted", {"updates": [{"kind": "completed"}]})
    await client.result(task.task_id)
    for task_id, cursor, code in [("unknown", None, "TASK_NOT_FOUND"), (task.task_id, "7-7", "CURSOR_GONE")]:
        with pytest.raises(TaskreelError) as raised:
            await anext(client.observe(task_id, last_event_id=cursor))
        assert raised.value.code == code


async def test_stops_for_a_token_that_is_refused():
    async with TaskreelClient(os.environ["GATEWAY_URL"], token="wrong") as client:
        with pytest.raises(TaskreelError) as raised:
            await anext(client.observe("any"))
    assert raised.value.code == "AUTHENTICATION_ERROR"
