import asyncio
import inspect
import random
from collections.abc import AsyncGenerator, Awaitable, Callable, Mapping
from typing import Any
from urllib.parse import quote

import httpx

from ._errors import TaskreelError
from ._json import to_json
from ._models import JsonObject

Token = str | Callable[[], str | Awaitable[str]] | None

DEFAULT_PREFIX = "/api/v1"
MAX_ATTEMPTS = 6
MAX_RETRY_AFTER_SECONDS = 60


def path_of(*segments: str) -> str:
    if "" in segments:
        raise ValueError("An id or a name is empty.")
    # Dots are escaped too, or a name such as ".." would change the route.
    return "/".join(quote(segment, safe="").replace(".", "%2E") for segment in segments)


def task_path(*segments: str) -> str:
    return path_of("tasks", *segments)


async def back_off(failures: int, retry_after: float = 0) -> None:
    delay = min(10, 0.2 * 2 ** min(failures, 10)) * random.uniform(0.5, 1)
    await asyncio.sleep(max(delay, min(retry_after, MAX_RETRY_AFTER_SECONDS)))


async def raise_if_refused(response: httpx.Response) -> None:
    if not response.is_success:
        body = await response.aread()
        raise TaskreelError.from_response(response.status_code, body, response.headers.get("retry-after"))


class Gateway:
    """The address, the credentials and the connection pool."""

    def __init__(self, base_url: str, prefix: str, token: Token, headers: Mapping[str, str], timeout: float) -> None:
        if not base_url.lower().startswith(("http://", "https://")):
            raise ValueError(f"base_url must start with http:// or https://; it is {base_url!r}.")
        self._token = token
        self._headers = dict(headers)
        self._timeout = timeout
        path = f"/{prefix.strip('/')}".rstrip("/")
        url = httpx.URL(base_url)
        self._url = url.copy_with(path=f"{url.path.rstrip('/').removesuffix(path)}{path}/")
        self._pools: dict[asyncio.AbstractEventLoop, httpx.AsyncClient] = {}

    @property
    def http(self) -> httpx.AsyncClient:
        """A connection works only on the loop that opened it, and each asyncio.run makes a new loop."""
        loop = asyncio.get_running_loop()
        if loop not in self._pools:
            for other in list(self._pools):
                if other.is_closed():
                    self._pools.pop(other, None)
            self._pools[loop] = httpx.AsyncClient(
                base_url=self._url,
                timeout=self._timeout,
                # Each observer holds a connection, and a cancel must never queue behind them.
                limits=httpx.Limits(max_connections=None, max_keepalive_connections=20),
            )
        return self._pools[loop]

    async def aclose(self) -> None:
        if pool := self._pools.get(asyncio.get_running_loop()):
            await pool.aclose()

    async def headers(self) -> dict[str, str]:
        token = self._token() if callable(self._token) else self._token
        if inspect.isawaitable(token):
            token = await token
        return {**self._headers, "Authorization": f"Bearer {token.strip()}"} if token else dict(self._headers)

    async def call(self, method: str, path: str, body: JsonObject | None = None, **request: Any) -> JsonObject:
        """Every request carries an idempotency key, so it is safe to repeat one whose answer was lost."""
        if body is not None:
            request |= {"content": to_json(body), "headers": {"Content-Type": "application/json"}}
        refreshed = False
        failures = 0
        while True:
            try:
                return await self._call_once(method, path, request)
            except TaskreelError as error:
                if error.status == 401 and callable(self._token) and not refreshed:
                    refreshed = True
                    continue
                failures += 1
                if not error.retryable or failures == MAX_ATTEMPTS:
                    raise
                await back_off(failures, error.retry_after)

    async def pages(self, path: str, key: str, params: JsonObject) -> AsyncGenerator[JsonObject, None]:
        """Every item of a list. A page may be short, or empty, without being the last."""
        while True:
            page = await self.call("GET", path, params=params)
            for item in page[key]:
                yield item
            if page["nextCursor"] is None:
                return
            params = params | {"cursor": page["nextCursor"]}

    async def _call_once(self, method: str, path: str, request: JsonObject) -> JsonObject:
        headers = await self.headers() | request.get("headers", {})
        try:
            response = await self.http.request(method, path, **request | {"headers": headers})
        except httpx.LocalProtocolError as cause:
            raise ValueError("The token or a header holds a character that HTTP does not allow.") from cause
        except httpx.TransportError as cause:
            raise TaskreelError(f"{self.http.base_url} could not be reached: {cause!r}") from cause
        await raise_if_refused(response)
        try:
            return dict(response.json())
        except (ValueError, TypeError) as cause:
            raise TaskreelError.from_response(response.status_code, b"", None) from cause
