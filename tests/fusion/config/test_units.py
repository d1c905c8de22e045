"""Conversions, against SciPy's constants."""

import pytest
from scipy import constants

from fusion.config.units import conversion


@pytest.mark.parametrize(
    ("given", "wanted", "value", "expected"),
    [
        ("g", "m/s²", 1, constants.g),
        ("mg", "m/s^2", 1000, constants.g),
        ("ft/s2", "g", 1, constants.foot / constants.g),
        ("deg/s", "rad/s", 180, constants.pi),
        ("rad/s", "°/s", constants.pi, 180),
        ("dps", "rpm", 6, 1),
        ("hPa", "Pa", 1013.25, constants.atm),
        ("psi", "mmHg", 1, constants.psi / constants.mmHg),
        ("km/h", "m/s", 1, constants.kmh),
        ("kn", "mph", 1, constants.knot / constants.mph),
        ("°F", "°C", 212, 100),
        ("℃", "°F", -40, -40),
        ("K", "C", 300, 300 - constants.zero_Celsius),
        ("cm", "in", 2.54, 1),
        ("gal/min", "m³/h", 1, constants.gallon * 60),
        ("µT", "gauss", 50, 0.5),
        ("rad", "°", 1, 1 / constants.degree),
    ],
)
def test_a_value_is_converted(given, wanted, value, expected):
    scale, offset = conversion(given, wanted)
    assert value * scale + offset == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("given", "wanted"), [("m/s^2", "m/s²"), ("degrees", "°"), ("ppm", "ppm"), ("deg C", "°C")])
def test_another_spelling_is_no_conversion(given, wanted):
    assert conversion(given, wanted) is None


@pytest.mark.parametrize(("given", "wanted"), [("deg", "rad/s"), ("counts", "m/s²"), ("ppm", "ppb"), ("m/s", "m/s²")])
def test_another_kind_is_refused(given, wanted):
    with pytest.raises(ValueError, match="`scale`"):
        conversion(given, wanted)
