"""Turns the values that Python code passes around into JSON."""

import dataclasses
import json
import logging
from collections.abc import Mapping, Sequence, Set, ValuesView
from datetime import date, time, timedelta
from decimal import Decimal
from enum import Enum
from pathlib import PurePath
from typing import Any
from uuid import UUID

logger = logging.getLogger("taskreel")

MAX_EXACT_INTEGER = 2**53


def to_json(value: Any) -> str:
    return json.dumps(_plain(value), allow_nan=False)


def _plain(value: Any) -> Any:
    match value:
        case Enum():
            return _plain(value.value)
        case int() if abs(value) > MAX_EXACT_INTEGER:
            logger.warning("An integer above 2**53 loses digits in JavaScript. Send it as a string.")
            return value
        case None | str() | int() | float():
            return value
        case Mapping():
            return {_plain(key): _plain(item) for key, item in value.items()}
        case bytes() | bytearray() | memoryview():
            raise TypeError("Bytes cannot be sent as JSON. Decode them, or encode them as base64.")
        case Sequence() | Set() | ValuesView():
            return [_plain(item) for item in value]
        case date() | time():
            return value.isoformat()
        case timedelta():
            return value.total_seconds()
        case UUID() | Decimal() | PurePath():
            return str(value)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {field.name: _plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if hasattr(value, "model_dump"):
        return _plain(value.model_dump(mode="json"))
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    raise TypeError(f"A value of the type {type(value).__name__} cannot be sent as JSON.")


def printable(text: str) -> str:
    """JavaScript may cut an emoji in two. This joins halves that meet, and replaces a lone one, which print refuses."""
    return text.encode("utf-16-le", "surrogatepass").decode("utf-16-le", "replace")
