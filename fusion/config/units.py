"""The units that sensors report in, and how one is converted to another."""

import math
import re
import unicodedata
from typing import NamedTuple


class Conversion(NamedTuple):
    """wanted = given · scale + offset"""

    scale: float
    offset: float = 0.0


_STANDARD_GRAVITY = 9.80665

# For each kind of quantity, the size of each unit in the first. A quotient of two, such as km/h, needs no entry.
_SIZES: dict[str, dict[str, float]] = {
    "length": {"m": 1, "mm": 1e-3, "cm": 0.01, "dm": 0.1, "km": 1e3, "in": 0.0254, "ft": 0.3048, "mi": 1609.344},
    "time": {"s": 1, "ns": 1e-9, "us": 1e-6, "ms": 1e-3, "min": 60, "h": 3600, "d": 86400},
    "time²": {"s2": 1},
    "angle": {"rad": 1, "mrad": 1e-3, "deg": math.pi / 180, "mdeg": math.pi / 180e3, "rev": math.tau},
    "length/time²": {"g": _STANDARD_GRAVITY, "mg": _STANDARD_GRAVITY / 1e3},
    "length/time": {"kn": 1852 / 3600},
    "pressure": {
        "Pa": 1,
        "hPa": 100,
        "kPa": 1e3,
        "MPa": 1e6,
        "mbar": 100,
        "bar": 1e5,
        "atm": 101325,
        "psi": 6894.757293168,
        "mmHg": 133.322387415,
        "inHg": 3386.388640341,
    },
    "temperature": {"K": 1, "degC": 1, "degF": 5 / 9},
    "magnetic field": {"T": 1, "mT": 1e-3, "uT": 1e-6, "nT": 1e-9, "gauss": 1e-4, "mG": 1e-7},
    "volume": {"m3": 1, "L": 1e-3, "mL": 1e-6, "gal": 3.785411784e-3, "ft3": 0.3048**3},
    "voltage": {"V": 1, "mV": 1e-3, "kV": 1e3},
    "current": {"A": 1, "mA": 1e-3, "uA": 1e-6},
    "charge": {"Ah": 1, "mAh": 1e-3},
    "power": {"W": 1, "mW": 1e-3, "kW": 1e3},
    "energy": {"J": 1, "kJ": 1e3, "Wh": 3600, "kWh": 3.6e6},
    "share": {"1": 1, "%": 0.01},
}
_ZEROS = {"degC": 273.15, "degF": 459.67 * 5 / 9}  # in K
_SPELLINGS = {
    **dict.fromkeys(("degree", "degrees"), "deg"),
    **dict.fromkeys(("kt", "kts", "knot", "knots"), "kn"),
    "C": "degC",
    "F": "degF",
    "l": "L",
    "ml": "mL",
    "sec": "s",
    "hr": "h",
    "G": "gauss",
    "m/s/s": "m/s2",
    "dps": "deg/s",
    "mdps": "mdeg/s",
    "rpm": "rev/min",
    "mph": "mi/h",
    "kph": "km/h",
    "kmh": "km/h",
}
_UNITS = {unit: (kind, size) for kind, sizes in _SIZES.items() for unit, size in sizes.items()}
_USUAL = {"length/time": "m/s, km/h, kn, mph", "length/time²": "m/s², g, mg", "angle/time": "rad/s, deg/s, rpm"}


def conversion(given: str, wanted: str) -> Conversion | None:
    """None where they are the same. Raises ValueError where one cannot be made the other."""
    given, target = _plain(given), _plain(wanted)
    if given == target:
        return None
    (kind, size), (wanted_kind, wanted_size) = _measure(given), _measure(target)
    if kind != wanted_kind or not kind:
        raise ValueError(f"write one of {', '.join(usual_units(wanted))}, or bring it to {wanted} with `scale`")
    return Conversion(size / wanted_size, (_ZEROS.get(given, 0.0) - _ZEROS.get(target, 0.0)) / wanted_size)


def usual_units(wanted: str) -> list[str]:
    """Those of its kind that sensors are likely to report in."""
    kind = _measure(_plain(wanted))[0]
    return _USUAL[kind].split(", ") if kind in _USUAL else list(_SIZES.get(kind, [wanted]))


def _plain(unit: str) -> str:
    """In ASCII, and in the tables' spelling."""
    text = unicodedata.normalize("NFKC", unit.replace("º", "°")).replace("°", "deg").replace("μ", "u")
    text = re.sub(r"\s|\^|\*\*", "", text)
    return _SPELLINGS.get(text) or "/".join(_SPELLINGS.get(part, part) for part in text.split("/"))


def _measure(unit: str) -> tuple[str, float]:
    """Its kind and size. The kind is empty if the unit is unknown."""
    top, _, bottom = unit.partition("/")
    if top in _UNITS and bottom in _UNITS:
        return f"{_UNITS[top][0]}/{_UNITS[bottom][0]}", _UNITS[top][1] / _UNITS[bottom][1]
    return _UNITS.get(unit, ("", 1.0))
