"""What one reading says between two estimates."""

from types import SimpleNamespace

import pytest
from scipy.stats import norm

from fusion.trust.innovations import Innovation
from fusion.trust.rivals.evidence import Pair, weighed
from fusion.trust.steps import Score
from fusion.trust.tunables import MOST_EVIDENCE

GATED = SimpleNamespace(index=0, sigmas=5)


def after(before, leader, rival, rival_variance=1.5):
    pair = Pair(Innovation(0, leader, [1], 1, 1.5), Innovation(0, rival, [1], 1, rival_variance))
    return weighed(Score(1, 0, {(0, 0): before}), GATED, [pair], [], followed=False)[0, 0]


def test_a_reading_adds_its_log_likelihood_ratio():
    assert after(1, 3, 0.5, 4) == pytest.approx(1 + norm.logpdf(0.5, 0, 2) - norm.logpdf(3, 0, 1.5**0.5))


def test_no_number_of_readings_is_worth_more_than_the_cap():
    assert (after(MOST_EVIDENCE, 5, 0), after(-MOST_EVIDENCE, 0, 50)) == (MOST_EVIDENCE, -MOST_EVIDENCE)


@pytest.mark.parametrize("before", [MOST_EVIDENCE, -MOST_EVIDENCE])
def test_what_a_field_said_lapses_once_it_cannot_tell_the_two_apart(before):
    assert after(before, 0.3, -0.4) == 0
