"""A stand-in for the gateway that replays the protocol's fixtures, with faults on demand."""

import json
from pathlib import Path

from fastapi import FastAPI, Request, WebSocket
from fastapi.responses import JSONResponse, Response, StreamingResponse

FIXTURES = json.loads((Path(__file__).parents[3] / "protocol/generated/fixtures.json").read_text("utf-8"))
WHOLE_TASK = FIXTURES["PollEventsResponse"]["whole-task"]["events"]
TASK_ID = WHOLE_TASK[0]["taskId"]


class FixtureGateway:
    def __init__(self, events=WHOLE_TASK, per_connection=1000, prefix="/api/v1"):
        self.events = events
        self.per_connection = per_connection
        # By transport: what its next connections do in place of working. "silent", "gone", or a status.
        self.faults = {"websocket": [], "sse": [], "polling": []}
        self.connections = []
        self.tokens = []
        self.requests = []
        self.queries = []
        self.answers = []
        self.app = FastAPI()
        self.app.websocket(prefix + "/tasks/ws")(self._websocket)
        self.app.get(prefix + "/tasks/{task_id}/events/stream")(self._sse)
        self.app.get(prefix + "/tasks/{task_id}/events")(self._polling)
        self.app.api_route(prefix + "/{path:path}", methods=["GET", "POST"])(self._command)

    def _after(self, cursor):
        start = [event["eventId"] for event in self.events].index(cursor) + 1 if cursor else 0
        return self.events[start : start + self.per_connection]

    def _connect(self, transport, request):
        self.connections.append(transport)
        self.tokens.append(request.headers.get("authorization"))
        return self.faults[transport].pop(0) if self.faults[transport] else None

    async def _websocket(self, socket: WebSocket):
        fault = self._connect("websocket", socket)
        if isinstance(fault, int):
            return await socket.send_denial_response(Response("From a proxy", fault))
        await socket.accept()
        frame = await socket.receive_json()
        if fault == "silent":
            return await socket.receive()
        events = self._after(frame["lastEventId"])
        await socket.send_json({**FIXTURES["ControlFrame"]["confirmed"], "live": bool(events)})
        for event in events:
            await socket.send_json(FIXTURES["ControlFrame"]["heartbeat"])
            await socket.send_json(event)
        await socket.close(1012)

    async def _sse(self, request: Request):
        fault = self._connect("sse", request)
        events = self._after(request.query_params.get("lastEventId"))
        if isinstance(fault, int) or not events:
            return Response(status_code=fault or 204)
        if fault == "silent":
            while (await request.receive())["type"] != "http.disconnect":
                pass
        body = f": comment\r\ndata: {json.dumps(FIXTURES['SseHeartbeat']['live'])}\r\n\r\n"
        body += "".join(f"id: {e['eventId']}\ndata: {json.dumps(e, ensure_ascii=False)}\n\n" for e in events)

        async def byte_by_byte():
            for byte in body.encode():
                yield bytes([byte])

        return StreamingResponse(byte_by_byte(), media_type="text/event-stream")

    async def _polling(self, request: Request):
        fault = self._connect("polling", request)
        if fault == "gone":
            return JSONResponse({"code": "CURSOR_GONE", "message": "Read it from the start.", "details": {}}, 410)
        if fault:
            return Response("From a proxy", fault)
        events = self._after(request.query_params.get("afterEventId"))
        headers = {"Taskreel-Ended": "true"} if not events or events[-1] is self.events[-1] else {}
        return JSONResponse({**FIXTURES["PollEventsResponse"]["empty"], "events": events}, headers=headers)

    async def _command(self, request: Request):
        body = await request.body()
        self.requests.append((request.scope["raw_path"].decode(), json.loads(body) if body else None))
        self.tokens.append(request.headers.get("authorization"))
        self.queries.append(dict(request.query_params))
        status, answer = self.answers.pop(0)
        return JSONResponse(answer, status)
