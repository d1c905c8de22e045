"""The choice between the Kalman filter's two paths."""

from fusion.config.limits import MAX_OPERATIONS
from fusion.estimators.base import Gaussian
from fusion.estimators.compiled import CompiledKalman, operations_per_frame
from fusion.models.discretise import LARGE_BLOCK
from fusion.models.graph import TooLarge
from fusion.models.model import Functions, Model

# The cost of a frame on the NumPy path, in operations of the compiled one, as benchmarks/paths.py measures it.
# The constants are fixed, and not timed at each start, so that a recording replays to the same last digit.
NUMPY_CALL_COST = 950  # for the prediction, and again for each update
NUMPY_COST_PER_ENTRY = 0.3


def numpy_cost(model: Model, sensor: str) -> float:
    sizes = [len(model.states) + len(model.required[index]) for index in model.measurements_of[sensor]]
    calls = sum(NUMPY_CALL_COST + NUMPY_COST_PER_ENTRY * size**2 for size in (len(model.states), *sizes))
    return calls + model.equation_cost


def cheaper_path(model: Model) -> str:
    """For one frame from each sensor."""
    if max(map(len, model.blocks)) > LARGE_BLOCK:  # not worth the seconds that it would take to trace
        return "numpy"
    limit = sum(numpy_cost(model, sensor) for sensor in model.measurements_of)
    try:
        counts = operations_per_frame(model, budget=min(int(3 * limit), MAX_OPERATIONS))
    except TooLarge:
        return "numpy"
    return "compiled" if sum(counts.values()) <= limit else "numpy"


def create(functions: Functions) -> Gaussian:
    model = functions.model
    path = getattr(model.config.method, "path", "auto")
    if (cheaper_path(model) if path == "auto" else path) == "compiled":
        operations_per_frame(model, MAX_OPERATIONS)  # a model that is too large is refused now, and not at a frame
        return CompiledKalman(functions)
    from fusion.estimators.square_root import SquareRootKalman

    return SquareRootKalman(functions)
