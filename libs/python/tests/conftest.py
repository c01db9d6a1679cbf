import asyncio
import socket

import pytest
import uvicorn


@pytest.fixture
async def serve():
    """Serves an ASGI app with uvicorn on a free port, and gives its URL."""
    running = []

    def start(app):
        listener = socket.create_server(("127.0.0.1", 0))
        server = uvicorn.Server(uvicorn.Config(app, log_config=None, timeout_graceful_shutdown=1))
        running.append((server, asyncio.create_task(server.serve([listener]))))
        return f"http://127.0.0.1:{listener.getsockname()[1]}"

    yield start
    for server, serving in running:
        server.should_exit = True
        await serving
