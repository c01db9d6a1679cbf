"""Standard Webhooks signatures: an HMAC-SHA256 over the request's id, timestamp and body."""

import base64
import hmac
import time
from collections.abc import Mapping, Sequence

MIN_KEY_BYTES = 16
TOLERANCE_SECONDS = 300


class RefusalError(Exception):
    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


def signing_key(secret: str) -> bytes:
    text = secret.strip()
    key = base64.urlsafe_b64decode(text.removeprefix("whsec_") + "==") if text.startswith("whsec_") else text.encode()
    if len(key) < MIN_KEY_BYTES:
        raise ValueError(f"The secret has {len(key)} bytes; it needs at least {MIN_KEY_BYTES}.")
    return key


def check_timestamp(headers: Mapping[bytes, bytes]) -> None:
    timestamp = headers.get(b"webhook-timestamp", b"")
    if not timestamp.isdigit() or len(timestamp) > 12:
        raise RefusalError(401, "The request is not signed.")
    if abs(time.time() - int(timestamp)) > TOLERANCE_SECONDS:
        raise RefusalError(401, f"The request's time is more than {TOLERANCE_SECONDS} s from this server's clock.")


def check_signature(keys: Sequence[bytes], headers: Mapping[bytes, bytes], body: bytes) -> None:
    signed = b".".join([headers.get(b"webhook-id", b""), headers[b"webhook-timestamp"], body])
    offered = headers.get(b"webhook-signature", b"").split()
    for key in keys:
        expected = b"v1," + base64.b64encode(hmac.digest(key, signed, "sha256"))
        if any(hmac.compare_digest(expected, signature) for signature in offered):
            return
    raise RefusalError(401, "The signature does not match. Check that the worker has the same secret.")
