"""The last stage of reading: raw values to fields."""

import numpy as np
import pytest

from tests.support.decoding import Decoding

OFFSET, MATRIX = [1.0, -2.0, 0.5], [[1.1, 0.1, 0.0], [0.1, 0.9, -0.2], [0.0, -0.2, 1.0]]
VECTORS = [{"fields": ["x", "y", "z"], "offset": OFFSET, "matrix": MATRIX}]


def test_a_vector_is_calibrated_after_scale_and_offset():
    fields = {"x": {"from": "a", "scale": 2, "offset": 1, "unit": "uT"}, "y": None, "z": None}
    (found,) = Decoding(format="json", fields=fields, vectors=VECTORS).message(b'{"a": 3, "y": 4, "z": 5}')
    assert list(found.values()) == pytest.approx(np.array(MATRIX) @ (np.array([7, 4, 5]) - OFFSET))


def test_a_vector_that_lacks_an_axis_is_missing_whole():
    assert Decoding(format="json", vectors=VECTORS).message(b'{"x": 3, "y": 4, "t": 5}') == [{"t": 5}]
