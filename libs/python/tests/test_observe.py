import pytest
from fixture_gateway import FIXTURES, TASK_ID, WHOLE_TASK, FixtureGateway

from taskreel import Outputs, TaskEndedError, TaskEvent, TaskreelClient, TaskreelError, _observation

on_each_transport = pytest.mark.parametrize("transport", ["websocket", "sse", "polling"])


@pytest.fixture
def watch(serve):
    async def read(gateway, last_event_id=None, greeting_timeout=60, **options):
        async with TaskreelClient(serve(gateway.app), greeting_timeout=greeting_timeout, **options) as client:
            return [event async for event in client.observe(TASK_ID, last_event_id=last_event_id)]

    return read


def as_read(events):
    return [(event.type, event.event_id, event.payload) for event in events]


def as_sent(events):
    return [(event["type"], event["eventId"], event["payload"]) for event in events]


@on_each_transport
async def test_gives_each_event_once_though_every_connection_is_cut(watch, transport):
    gateway = FixtureGateway(per_connection=3)
    assert as_read(await watch(gateway, transports=[transport])) == as_sent(WHOLE_TASK)
    assert gateway.connections == [transport] * 4


@on_each_transport
@pytest.mark.parametrize("index", [2, len(WHOLE_TASK) - 1])
async def test_resumes_after_a_cursor_even_the_terminal_one(watch, transport, index):
    events = await watch(FixtureGateway(), WHOLE_TASK[index]["eventId"], transports=[transport])
    assert as_read(events) == as_sent(WHOLE_TASK[index + 1 :])


@on_each_transport
async def test_passes_on_any_text_and_unknown_event_types(watch, transport):
    text = "a\u2028b\u0085c\r\n\ndata: 你好 👋"
    events = [{**WHOLE_TASK[0], "type": "TASK_FROM_THE_FUTURE", "payload": {"text": text}}, WHOLE_TASK[-1]]
    assert as_read(await watch(FixtureGateway(events), transports=[transport])) == as_sent(events)


@pytest.mark.parametrize("fault", [403, 502, "silent"])
async def test_falls_back_to_polling_past_a_proxy_that_refuses_or_stays_silent(watch, fault):
    gateway = FixtureGateway()
    gateway.faults.update(websocket=[fault], sse=[fault])
    assert as_read(await watch(gateway, greeting_timeout=0.5)) == as_sent(WHOLE_TASK)
    assert gateway.connections[-1] == "polling"


async def test_starts_again_from_websocket_when_every_transport_has_failed(watch):
    gateway = FixtureGateway()
    gateway.faults.update(websocket=[503], sse=[503], polling=[503])
    assert as_read(await watch(gateway)) == as_sent(WHOLE_TASK)
    assert gateway.connections == ["websocket", "sse", "polling", "websocket"]


async def test_returns_to_websocket_after_a_while(watch, monkeypatch):
    monkeypatch.setattr(_observation, "RETRY_BEST_TRANSPORT_SECONDS", -1)
    gateway = FixtureGateway()
    gateway.faults["websocket"] = [403]
    assert as_read(await watch(gateway)) == as_sent(WHOLE_TASK)
    assert gateway.connections == ["websocket", "sse", "websocket"]


@on_each_transport
async def test_asks_for_a_new_token_after_a_401(watch, transport):
    gateway = FixtureGateway()
    gateway.faults[transport] = [401]
    await watch(gateway, transports=[transport], token=iter(["old", "new"]).__next__)
    assert gateway.tokens == ["Bearer old", "Bearer new"]


async def test_gives_up_when_the_last_transport_is_refused_too(watch):
    gateway = FixtureGateway()
    gateway.faults.update(websocket=[404], sse=[404], polling=[404])
    with pytest.raises(TaskreelError, match="answered 404"):
        await watch(gateway)


@pytest.mark.parametrize("ending", ["failed", "cancelled"])
async def test_result_raises_for_a_task_that_did_not_complete(serve, ending):
    event = FIXTURES["TaskEvent"][ending]
    async with TaskreelClient(serve(FixtureGateway([event]).app)) as client:
        with pytest.raises(TaskEndedError) as raised:
            await client.result(TASK_ID)
    assert raised.value.code == event["payload"].get("code", "TASK_CANCELLED")


async def test_a_lost_cursor_ends_an_observation_but_not_the_wait_for_a_result(serve):
    gateway = FixtureGateway(per_connection=2)
    async with TaskreelClient(serve(gateway.app), transports=["polling"]) as client:
        gateway.faults["polling"] = [None, "gone"]
        assert await client.result(TASK_ID) == WHOLE_TASK[-1]["payload"]["result"]
        gateway.faults["polling"] = [None, "gone"]
        with pytest.raises(TaskreelError) as raised:
            [event async for event in client.observe(TASK_ID)]
    assert raised.value.code == "CURSOR_GONE"


def test_only_the_three_endings_are_terminal():
    terminal = {name for name, wire in FIXTURES["TaskEvent"].items() if TaskEvent.from_wire(wire).is_terminal}
    assert terminal == {"completed", "failed", "cancelled"}


def test_a_reset_withdraws_one_steps_output_and_no_other():
    sibling = {**WHOLE_TASK[2], "payload": {"outputId": "9", "name": "title", "text": "Re: "}}
    outputs = Outputs()
    for wire in [sibling, *WHOLE_TASK]:
        outputs.apply(TaskEvent.from_wire(wire))
    assert outputs.text("draft") == "Grüße 👋"
    assert outputs.text() == "Re: Grüße 👋"
    assert outputs.data("sources") == [{"count": 2}]


def test_text_joins_the_halves_of_an_emoji_and_can_always_be_printed():
    outputs, seen = Outputs(), []
    for text in ["a\ud83d", "\udc4b", "\udc4b b"]:
        outputs.apply(TaskEvent.from_wire({**WHOLE_TASK[2], "payload": {"outputId": "1", "name": "n", "text": text}}))
        seen.append(outputs.text())
    assert seen == ["a", "a👋", "a👋\ufffd b"]


@on_each_transport
@pytest.mark.parametrize(
    ("path", "prefix"), [("/taskreel/", "/api/v1"), ("/a/b", "jobs/"), ("/a", "/"), ("/a/j", "/j")]
)
async def test_reaches_a_gateway_under_a_path_or_with_another_prefix(serve, transport, path, prefix):
    root = {"/taskreel/": "/taskreel/api/v1", "/a/b": "/a/b/jobs"}.get(path, path)
    gateway = FixtureGateway(prefix=root)
    async with TaskreelClient(serve(gateway.app) + path, prefix=prefix, transports=[transport]) as client:
        assert as_read([event async for event in client.observe(TASK_ID)]) == as_sent(WHOLE_TASK)
