"""`fusion tune`: the params under which a recording is most likely."""

from fusion.offline.tune.fitting import tune
from fusion.offline.tune.results import Fit, Fitted

__all__ = ["Fit", "Fitted", "tune"]
