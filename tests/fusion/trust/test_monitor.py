"""The consistency monitor on normalised innovations by themselves."""

import numpy as np
import pytest
from scipy.signal import lfilter

from fusion.trust.monitor import blank_figures, is_consistent, updated
from tests.support.engine import Bench, observes

WHITE = np.random.default_rng(0).normal(size=30_000)


def first_alarm(innovations):
    bench = Bench({"model": {"type": "random_walk", "noise": 0.1}, "measurements": [observes("s", z="x")]})
    bounds, figures = bench.filter.stepping.rules.measurements[0].bounds, blank_figures(1)
    for count, each in enumerate(innovations.tolist()):
        figures = updated(figures, (0,), (each * each, each, 1.0))
        if not is_consistent(figures, bounds):
            return count
    return None


@pytest.mark.parametrize("scale", [1.0, 0.1])
def test_white_noise_of_the_stated_size_or_less_raises_no_alarm(scale):
    assert first_alarm(scale * WHITE) is None


@pytest.mark.parametrize(
    ("innovations", "within"),
    [
        (WHITE + 3, 10),
        (WHITE + 0.3, 1000),
        (2 * WHITE, 60),
        (1.2 * WHITE, 1000),
        (lfilter([0.6], [1, -0.8], WHITE), 150),
    ],
    ids=["gross mean", "faint mean", "noisy", "slightly noisy", "coloured"],
)
def test_the_grosser_a_fault_the_sooner_it_shows(innovations, within):
    assert first_alarm(innovations) < within
