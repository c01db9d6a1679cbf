import logging
import time
from collections.abc import AsyncGenerator, Sequence
from contextlib import aclosing

import httpx
from websockets.exceptions import WebSocketException

from ._errors import UNREACHABLE, TaskreelError
from ._gateway import Gateway, back_off
from ._models import TaskEvent
from ._transports import TRANSPORTS, Sign, Subscription, Transport

logger = logging.getLogger("taskreel")

RETRY_BEST_TRANSPORT_SECONDS = 60
# The last three come from a reply that is not the protocol, such as a captive portal's page.
LINK_FAULTS = (TaskreelError, OSError, httpx.HTTPError, WebSocketException, ValueError, KeyError, TypeError)


async def observe(
    gateway: Gateway, task_id: str, cursor: str | None, transports: Sequence[Transport], greeting_timeout: float
) -> AsyncGenerator[TaskEvent, None]:
    """
    A transport works once a frame has arrived on it. One that worked and broke is tried again; one that did not work
    gives way to the next, and the last to the first, after a pause. Every connection resumes from the cursor.
    """
    index = failures = 0
    fell_back_at = 0.0
    unauthorized = False
    while True:
        subscription = Subscription(gateway, task_id, cursor, await gateway.headers(), greeting_timeout)
        frame_count = 0
        retry_after = 0.0
        try:
            async with aclosing(TRANSPORTS[transports[index]](subscription)) as frames:
                async for frame in frames:
                    frame_count += 1
                    unauthorized = False
                    if frame is Sign.ENDED:
                        return
                    if frame_count > 1 or isinstance(frame, TaskEvent):
                        failures = 0
                    if isinstance(frame, TaskEvent):
                        cursor = frame.event_id
                        yield frame
                        if frame.is_terminal:
                            return
                    elif index > 0 and time.monotonic() - fell_back_at > RETRY_BEST_TRANSPORT_SECONDS:
                        # Only while the task is quiet, so that the try holds up no tokens.
                        index = 0
                        break
        except LINK_FAULTS as fault:
            logger.debug("Lost %s for task %r: %r", transports[index], task_id, fault)
            if isinstance(fault, TaskreelError):
                if fault.status == 401 and not unauthorized:
                    unauthorized = True
                    continue
                if is_final(fault, on_last_transport=index == len(transports) - 1):
                    raise
                retry_after = fault.retry_after
        if frame_count == 0:
            index = (index + 1) % len(transports)
            fell_back_at = time.monotonic()
        if frame_count > 0 or index == 0 or retry_after > 0:
            await back_off(failures, retry_after)
            failures += 1


def is_final(fault: TaskreelError, *, on_last_transport: bool) -> bool:
    """A proxy may refuse one transport and allow the next, and one that drops the upgrade leads to another route."""
    from_gateway = fault.code != UNREACHABLE and fault.status in (401, 410)
    return not fault.retryable and (from_gateway or on_last_transport)
