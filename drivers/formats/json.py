"""JSON: one object on each line or in each message. Nested values are named by their path, as in `a.b[0]`."""

import re
from typing import Any

import orjson

from drivers.formats.base import OVERSIZED, LineDecoder, quoted, text_of
from drivers.formats.fields import Raw
from drivers.limits import MAX_FIELDS, MAX_FRAME_BYTES, MAX_JSON_DEPTH
from drivers.reading import Reading

# A string, which stays; or a bare word or number that firmware sends and strict JSON does not allow.
_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*+"?|(?<=[:,\[])\s*+([-+\w.]++)', re.DOTALL)
_TOO_DEEP = "oversized", f"it is nested deeper than the limit of {MAX_JSON_DEPTH}"


class Unreadable(Exception):
    """The arguments are the reason and the detail of a refusal."""


def _mended(token: re.Match[str]) -> str:
    try:
        if token[1]:
            orjson.loads(token[1])
    except orjson.JSONDecodeError:
        return f'"{token[1]}"'  # as text it is then read if it is a number, such as +1.5, and is otherwise missing
    return token[0]


def parsed(data: bytes) -> Any:
    try:
        return orjson.loads(data)
    except orjson.JSONDecodeError:
        if data.count(b"[") + data.count(b"{") > 1000 and b"[" * MAX_JSON_DEPTH in data.replace(b"{", b"["):
            raise Unreadable(*_TOO_DEEP) from None
    try:
        return orjson.loads(_TOKEN.sub(_mended, text_of(data).strip("\0\ufeff")))
    except orjson.JSONDecodeError:
        raise Unreadable("malformed", f"not JSON: {quoted(data)}") from None


def flattened(value: Any, keep: str | None = None) -> Raw:
    """Each value under its path. The list at the path `keep` stays whole."""
    flat: Raw = {}
    _flatten(value, "", 0, flat, keep)
    return flat


def _flatten(value: Any, path: str, depth: int, flat: Raw, keep: str | None) -> None:
    if depth > MAX_JSON_DEPTH:
        raise Unreadable(*_TOO_DEEP)
    if isinstance(value, dict):
        for key, inner in value.items():
            _flatten(inner, f"{path}.{key}" if path else key, depth + 1, flat, keep)
    elif isinstance(value, list) and path != keep:
        for index, inner in enumerate(value):
            _flatten(inner, f"{path}[{index}]", depth + 1, flat, keep)
    elif len(flat) > MAX_FIELDS:
        raise Unreadable("oversized", f"it has more values than the limit of {MAX_FIELDS}")
    else:
        flat[path or "value"] = value


class JsonDecoder(LineDecoder):
    def is_whole(self, line: bytes) -> bool:
        return line.lstrip().startswith(b"{")  # the tail of a longer line would not parse

    def message(self, data: bytes, arrival: int | None) -> list[Reading]:
        if len(data) > MAX_FRAME_BYTES:
            self.refuse(*OVERSIZED)
            return []
        if not data or (b"\n" in data and not _is_one_value(data)):
            return super().message(data, arrival)
        found = self.line(data, arrival)
        return [found] if isinstance(found, Reading) else found or []

    def line(self, line: bytes, arrival: int | None) -> Reading | list[Reading] | None:
        try:
            raw = parsed(line)
            # 91 is [, which as a number is found several times faster than as bytes.
            if raw.__class__ is not dict or 91 in line or line.count(b"{") > 1 or len(raw) > MAX_FIELDS:
                raw = flattened(raw)
        except Unreadable as error:
            if not line.startswith(b"#"):
                self.refuse(*error.args)
            return None
        return self.extractor.reading(raw, arrival)


def _is_one_value(data: bytes) -> bool:
    try:
        parsed(data)
    except Unreadable:
        return b"}\n{" not in data.replace(b"\r", b"")
    return True
