"""The best estimate of a past step, given the frames after it. Importing this loads NumPy."""

from collections.abc import Iterator, Sequence

from fusion.estimators.arrays import np
from fusion.estimators.base import FAILURES, UNKNOWN_STD
from fusion.estimators.smoother import Link, Moments, Passage, link, passage, smooth_back
from fusion.estimators.square_root import SquareRootKalman
from fusion.timeline.estimates import Estimate, describe
from fusion.timeline.filters import RunningFilter
from fusion.trust.steps import Refusal, Step


class Smoother:
    def __init__(self, owner: RunningFilter) -> None:
        self.filter = owner

    def moments(self, step: Step) -> Moments | None:
        if step.belief is None:
            return None
        mean, factor = self.filter.estimator.moments(step.belief)
        return Moments(mean, np.array(factor))

    def passage(self, earlier: Step, later: Step) -> Passage | None:
        """None where the later step owes nothing to the earlier."""
        if earlier.belief is None or later.belief is None or later.jolt is None:
            return None
        estimator = self.filter.estimator
        legs = self.filter.stepping.legs_between(earlier, later)
        mean, factor = estimator.moments(earlier.belief)
        try:
            found = passage(estimator.functions, mean, legs, later.jolt)
        except FAILURES:
            return None
        if estimator.forgetting == 1 or np.abs(factor).max() > UNKNOWN_STD:  # a share of a diffuse prior is diffuse
            return found
        # P / λ is P and a process noise of (1/λ − 1) P.
        kept = estimator.forgetting ** sum(not isinstance(outcome, Refusal) for outcome in later.outcomes)
        return found._replace(G=np.hstack((found.G, np.sqrt(1 / kept - 1) * np.array(factor))))

    def link(self, earlier: Step, later: Step) -> Link | None:
        between, start, end = self.passage(earlier, later), self.moments(earlier), self.moments(later)
        return link(start, between, end) if between and start and end else None

    def _back(self, step: Step, through: Link | None, later: Moments | None) -> Moments | None:
        if through is None or later is None:
            return self.moments(step)
        return smooth_back(self.filter.estimator.functions, through, later)

    def backwards(self, steps: Sequence[Step]) -> Iterator[Moments | None]:
        """The smoothed moments of consecutive steps, from the last to the first."""
        smoothed = None
        for i in reversed(range(len(steps))):
            through = self.link(steps[i], steps[i + 1]) if i + 1 < len(steps) else None
            smoothed = self._back(steps[i], through, smoothed)
            yield smoothed

    def estimate(self, step: Step, moments: Moments | None, status: str = "ok") -> Estimate:
        estimator = SquareRootKalman(self.filter.estimator.functions)
        return describe(self.filter, estimator, step.time, moments, step.carried.context, status, step.carried.resets)
