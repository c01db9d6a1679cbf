import asyncio
import inspect
import multiprocessing
import signal
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import date

import pytest
import uvicorn
from fixture_gateway import FIXTURES, TASK_ID, WHOLE_TASK, FixtureGateway

from taskreel import SyncTaskreelClient, TaskreelClient, TaskreelError

CREATED = (201, FIXTURES["CreateTaskResponse"]["accepted"])
RESULT = WHOLE_TASK[-1]["payload"]["result"]


@pytest.fixture
def gateway():
    """Served from a thread, since these tests block their own."""
    gateway = FixtureGateway(per_connection=5)
    listener = socket.create_server(("127.0.0.1", 0))
    gateway.url = f"http://127.0.0.1:{listener.getsockname()[1]}"
    server = uvicorn.Server(uvicorn.Config(gateway.app, log_config=None, timeout_graceful_shutdown=1))
    thread = threading.Thread(target=server.run, args=[[listener]], daemon=True)
    thread.start()
    yield gateway
    server.should_exit = True
    thread.join()


def test_has_every_method_and_option_of_the_async_client():
    def methods(client):
        names = [name for name in vars(client) if name == "__init__" or not name.startswith("_")]
        return {name.replace("aclose", "close"): inspect.signature(getattr(client, name)) for name in names}

    assert methods(SyncTaskreelClient) == methods(TaskreelClient)


@pytest.mark.parametrize("transport", ["websocket", "sse", "polling"])
def test_creates_observes_and_raises(gateway, transport):
    gateway.answers = [CREATED, (422, FIXTURES["ErrorResponse"]["validation"])]
    with SyncTaskreelClient(gateway.url, transports=[transport]) as client:
        task = client.create_task("reply", {"on": date(2030, 1, 31)})
        assert [event.event_id for event in client.observe(task.task_id)] == [wire["eventId"] for wire in WHOLE_TASK]
        with pytest.raises(TaskreelError) as raised:
            client.create_task("reply")
    assert raised.value.status == 422
    assert gateway.requests[0][1]["input"] == {"on": "2030-01-31"}


async def test_works_where_a_loop_already_runs(gateway):
    assert SyncTaskreelClient(gateway.url).result(TASK_ID) == RESULT


def test_asks_for_the_token_in_the_thread_of_each_caller(gateway):
    gateway.answers = [CREATED] * 8
    user = threading.local()
    client = SyncTaskreelClient(gateway.url, token=lambda: user.name)

    def create(name):
        user.name = name
        client.create_task(name)

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(create, "abcdefgh"))
    assert gateway.tokens == [f"Bearer {body['taskType']}" for _, body in gateway.requests]
    assert len(gateway.tokens) == 8


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_client_that_was_used_before_a_fork_works_in_both_processes(gateway):
    gateway.answers = [CREATED] * 3
    client = SyncTaskreelClient(gateway.url)
    client.create_task("before")
    child = multiprocessing.get_context("fork").Process(target=client.create_task, args=["child"], daemon=True)
    child.start()
    child.join(60)
    client.create_task("after")
    assert [body["taskType"] for _, body in gateway.requests] == ["before", "child", "after"]


def test_a_wait_ends_at_its_time_out_or_at_ctrl_c(gateway, request):
    # A shell's background job starts with this signal ignored.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, handler))
    gateway.faults["sse"] = ["silent", "silent"]
    client = SyncTaskreelClient(gateway.url, transports=["sse"], greeting_timeout=100)
    with pytest.raises(TimeoutError):
        client.result(TASK_ID, timeout=0.2)
    interrupt = threading.Timer(0.2, signal.pthread_kill, [threading.get_ident(), signal.SIGINT])
    gateway.faults["sse"] = ["silent"]
    interrupt.start()
    with pytest.raises(KeyboardInterrupt):
        next(client.observe(TASK_ID))
    gateway.faults["sse"] = []
    assert client.result(TASK_ID) == RESULT


def test_one_async_client_serves_several_event_loops(gateway):
    gateway.answers = [CREATED] * 2
    client = TaskreelClient(gateway.url)
    assert [asyncio.run(client.create_task("reply")).task_id for _ in range(2)] == [TASK_ID] * 2
