"""What a field's name says of it: whether it is a reading at all, its unit, and whether it moves in steps."""

import re
from collections.abc import Collection

from fusion.onboarding.init.names import words_of

_ABOUT_THE_DEVICE = {
    "link quality": "linkquality lqi rssi snr signal rx tx txpower",
    "a version": "version ver fw firmware build revision",
    "a setting": "calibration precision sensitivity interval timeout threshold transition config teleperiod sleep type",
    "the device's own state": "heap uptime loadavg outage restarts reboots wifi update elapsed seen crc checksum port",
}
_BATTERY = {"battery", "batt", "bat", "vbat", "vcc"}
_RADIO = {"linkquality", "lqi", "rssi"}
_STEPPING = {
    "power",
    "apower",
    "watts",
    "watt",
    "current",
    "amps",
    "load",
    "illuminance",
    "lux",
    "brightness",
    "flow",
    "factor",
}
_NOT_THE_AIR = {
    "dew",
    "dewpoint",
    "target",
    "setpoint",
    "color",
    "colour",
    "cpu",
    "chip",
    "device",
    "internal",
    "esp32",
}
_SUFFIXES = {
    **{unit.lower(): unit for unit in ("mm", "cm", "km", "hPa", "kPa", "Pa", "mbar", "psi", "mV", "mA", "kW", "kWh")},
    "kmh": "km/h",
    "kph": "km/h",
    "mph": "mph",
    "knots": "kn",
    "ppm": "ppm",
    "lux": "lx",
    "percent": "%",
    "pct": "%",
}
_USUAL = [  # a word, and the unit that it has where its value is in this range
    ("humidity", "%", 1.5, 100),
    ("pressure", "hPa", 600, 1100),
    ("pressure", "Pa", 60_000, 110_000),
    ("voltage", "V", 90, 260),
    ("co2", "ppm", 250, 10_000),
]
_OF_A_PLUG = {"power": "W", "current": "A", "energy": "kWh", "today": "kWh", "yesterday": "kWh", "total": "kWh"}
_WARMEST_ROOM = 45  # °C; an unlabelled temperature above it may as well be in °F


def housekeeping(path: str, others: Collection[str]) -> str | None:
    """What it is, if it tells of the device and not of the world. `others` are the paths of all the fields."""
    words = set(words_of(path))
    if "rssi" in words and len(others) == 1:
        return None
    for kind, marks in _ABOUT_THE_DEVICE.items():
        if words & set(marks.split()):
            return kind
    beside = {word for other in others for word in words_of(other)}
    is_radio_cell = beside & _RADIO and beside & _BATTERY and (words & _BATTERY or words == {"voltage"})
    return "the device's own state" if is_radio_cell or words == {"device", "temperature"} else None


def is_temperature(path: str) -> bool:
    words = set(words_of(path))
    return any(re.fullmatch("temp|temp[cf]|temperatur[ea]?", word) for word in words) and not words & _NOT_THE_AIR


def steps_are_normal(path: str) -> bool:
    return bool(_STEPPING & set(words_of(path)))


def unit_of(path: str, typical: float, others: Collection[str]) -> str | None:
    """Only where the name, or the name and the size together, leave no real doubt."""
    *before, last = words_of(path) or [""]
    if is_temperature(path):
        is_fahrenheit = last in ("f", "tempf", "fahrenheit")
        return "°F" if is_fahrenheit else "°C" if last in ("c", "tempc", "celsius") or typical < _WARMEST_ROOM else None
    if last in _SUFFIXES and (before or len(last) > 2):
        return _SUFFIXES[last]
    # Zigbee2MQTT and Tasmota have fixed units.
    is_plug = "linkquality" in others or before[-1:] == ["energy"]
    usual = (unit for word, unit, low, high in _USUAL if word in (*before, last) and low <= typical <= high)
    return next(usual, _OF_A_PLUG.get(last) if is_plug else None)
