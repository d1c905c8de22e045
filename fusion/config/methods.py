"""The settings of each estimator: a filter's `method`."""

from typing import Annotated, Any, Literal

from pydantic import Field

from drivers.settings import Settings, short_form
from fusion.config.limits import MAX_PARTICLES


class Kalman(Settings):
    """The Kalman filter: linear or extended, as the equations are."""

    type: Literal["kalman"] = Field("kalman", description="`kalman`.")
    path: Literal["auto", "native", "compiled", "numpy"] = Field(
        "auto",
        description="`native` waits for the model to be compiled as C, and refuses to start if it cannot be; `auto` "
        "changes over to C when it is ready; `compiled` (straight-line Python) and `numpy` never use C.",
    )


class Rls(Settings):
    """Recursive least squares, for constant states."""

    type: Literal["rls"] = Field(description="`rls`.")
    forgetting: float = Field(1.0, gt=0, le=1, description="Each update weighs all earlier ones by this factor.")


class Lms(Settings):
    """Least mean squares, for constant states. It keeps no covariance, so it publishes no `std`."""

    type: Literal["lms"] = Field(description="`lms`.")
    step: float = Field(0.1, gt=0, description="The step size μ; below 2 when normalised.")
    normalised: bool = Field(True, description="Divide the step by the regressors' energy (NLMS).")


class Steady(Settings):
    """The constant-gain (Wiener) filter, for a linear model and one sensor at a fixed rate."""

    type: Literal["steady"] = Field(description="`steady`.")
    period: float | None = Field(
        None, gt=0, description="Seconds between frames; by default the sensor's `time.period`."
    )


class Unscented(Settings):
    """The unscented Kalman filter, with van der Merwe's scaled sigma points."""

    type: Literal["unscented"] = Field(description="`unscented`.")
    alpha: float = Field(1.0, ge=1e-4, le=1, description="Spread of the sigma points.")
    beta: float = Field(2.0, ge=0, description="Extra weight of the centre point in the covariance; 2 suits Gaussians.")
    kappa: float = Field(0.0, description="Secondary spread; states + kappa must be above 0.")


class Particle(Settings):
    """The particle filter, for beliefs that are not one Gaussian."""

    type: Literal["particle"] = Field(description="`particle`.")
    particles: int = Field(2000, ge=10, le=MAX_PARTICLES, description="How many particles.")
    seed: int = Field(0, ge=0, description="The same seed and frames give the same estimates.")
    report: Literal["mean", "median", "mode"] = Field("mean", description="The point estimate that is published.")
    tails: float | None = Field(
        None, gt=0, description="Degrees of freedom of Student's t measurement noise, such as 4. Gaussian without it."
    )


AnyMethod = Kalman | Rls | Lms | Steady | Unscented | Particle
METHOD_NAMES = ("kalman", "rls", "lms", "steady", "unscented", "particle")
_SHORT: dict[str, Any] = {"enum": list(METHOD_NAMES)}
Method = Annotated[AnyMethod, Field(discriminator="type"), *short_form("type", _SHORT)]
