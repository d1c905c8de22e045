"""A raw time as nanoseconds."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Any

from drivers.reading import SECOND

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:$|[T ,]+(\d\d?)(?=:))")
_ONLY_DIGITS = re.compile("(%[YymdHMS])+")
_DIRECTIVE = re.compile("%(.)")
_HOUR, _MONTH, _YEAR = timedelta(hours=1), timedelta(days=31), timedelta(days=365)
_MICROSECOND = timedelta(microseconds=1)
LATEST = 10**11 * SECOND
"""Further from zero than any time that is believed: 3,000 years. Milliseconds taken for seconds are beyond it."""


def counted(value: Any, tick: int) -> int:
    """From a number of units. Raises ValueError, TypeError or OverflowError."""
    if value.__class__ is int or (value.__class__ is str and value.isdigit()):
        return int(value) * tick
    number = float(value)
    whole = int(number)
    return whole * tick + round((number - whole) * tick)


def all_counted(cells: list[bytes], tick: int) -> list[int]:
    """`counted`, of each. It also raises where only reading them one by one would keep every digit."""
    if b"".join(cells).isdigit():
        return [int(cell) * tick for cell in cells]
    numbers = list(map(float, cells))
    if max(numbers) >= 2**53:
        raise OverflowError
    return [(whole := int(number)) * tick + round((number - whole) * tick) for number in numbers]


def dated(text: str, zone: tzinfo = UTC, previous: int = 0) -> int:
    """From ISO 8601, also with slashes or points in its date. Raises ValueError, TypeError or OverflowError."""
    try:
        moment = datetime.fromisoformat(str.strip(text))
    except ValueError:
        found = _YEAR_FIRST.match(text.strip())
        if not found:
            raise
        year, month, day, hour = (int(part or 0) for part in found.groups())
        moment = datetime.fromisoformat(f"{year:04}-{month:02}-{day:02}T{hour:02}{text.strip()[found.end() :]}")
    return _placed(moment, zone, previous)


def patterned(value: Any, pattern: str, zone: tzinfo, previous: int, arrival: int | None = None) -> int:
    """By a `strptime` pattern, or `excel`. Raises ValueError, TypeError or OverflowError.

    What the pattern leaves out, such as the date, is whatever puts it nearest to its arrival, or else to `previous`.
    """
    if pattern == "excel":
        return _placed(_SPREADSHEET_EPOCH + timedelta(milliseconds=round(float(value) * 86_400_000)), zone, previous)
    text, given = str(value).strip(), set(_DIRECTIVE.findall(pattern))
    if text.isdigit() and _ONLY_DIGITS.fullmatch(pattern):  # as a number, 01:10:05 is 11005
        text = text.zfill(len(_EPOCH.strftime(pattern)))
    if not given.isdisjoint("YyGcx"):
        return _placed(datetime.strptime(text, pattern), zone, previous)
    known = previous if arrival is None else arrival
    has_day = not given.isdisjoint("djmbB")
    cycle = _YEAR if not given.isdisjoint("jmbB") else _MONTH if has_day else _HOUR * (24 if given & {*"HIX"} else 1)
    near = _EPOCH + known // 1000 * _MICROSECOND if known else _EPOCH.replace(tzinfo=zone) + cycle / 2
    if not has_day:
        moment = datetime.strptime(text, pattern)
        local = near.astimezone(moment.tzinfo or zone).replace(tzinfo=moment.tzinfo)
        return _placed(moment + round((local - moment) / cycle) * cycle, zone, previous)
    left_out = "%Y" if cycle == _YEAR else "%Y-%m"
    stamps = []
    for start in {(near + cycle * share).strftime(left_out) for share in (-0.5, 0, 0.5)}:
        with suppress(ValueError):  # not every month has a 31st
            stamps.append(_placed(datetime.strptime(f"{start} {text}", f"{left_out} {pattern}"), zone, previous))
    return min(stamps, key=lambda stamp: abs(stamp / SECOND - near.timestamp()))


def _placed(moment: datetime, zone: tzinfo, previous: int) -> int:
    stamp = ((moment if moment.tzinfo else moment.replace(tzinfo=zone)) - _EPOCH) // _MICROSECOND * 1000
    if stamp <= previous - 1800 * SECOND and not moment.tzinfo:  # perhaps the hour that repeats as summer time ends
        return (moment.replace(tzinfo=zone, fold=1) - _EPOCH) // _MICROSECOND * 1000
    return stamp
