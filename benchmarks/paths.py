"""The cost of each `path`, and the constants of fusion/estimators/kalman.py that follow from it."""

from functools import partial

import numpy as np

from benchmarks.measuring import best_of, feeding, readings
from benchmarks.rows.steps import coupled
from fusion.estimators.compiled import operations_per_frame
from fusion.estimators.kalman import cheaper_path
from tests.support.engine import Bench

COUNT = 1500


def prepared(plan, fields):
    times, values = readings(COUNT, fields)
    frames = [{f"z{k}": value for k, value in enumerate(row)} for row in values.tolist()]
    return feeding(Bench(plan), times, frames)


def main():
    print("| States | Fields | Operations | Native, µs | Python, µs | NumPy, µs | `auto` takes |\n" + "|---" * 7 + "|")
    per_operation, sizes, costs = [], [], []
    for size, fields in [(2, 1), (3, 2), (4, 2), (5, 1), (6, 1), (6, 3), (7, 2), (8, 3), (10, 3), (15, 3), (24, 6)]:
        config = coupled(size, fields)[0]
        plans = {
            path: Bench({**config, "method": {"type": "kalman", "path": path}}).plan
            for path in ("native", "compiled", "numpy")
        }
        seconds, _ = best_of(4, **{path: partial(prepared, plan, fields) for path, plan in plans.items()})
        model = Bench(config).filter.model
        operations = operations_per_frame(model, 10**6)["s"]
        native, compiled, numpy = (value * 1e6 / COUNT for value in seconds.values())
        chosen = "NumPy" if cheaper_path(model) == "numpy" else "traced"
        print(f"| {size} | {fields} | {operations} | {native:.1f} | {compiled:.1f} | {numpy:.1f} | {chosen} |")
        per_operation.append(compiled / operations)
        sizes.append([2, size**2 + (size + fields) ** 2])
        costs.append((numpy, model.equation_cost))
    unit = np.median(per_operation)
    call, entry = np.linalg.lstsq(np.array(sizes), [cost / unit - equations for cost, equations in costs])[0]
    print(
        f"\nAn operation takes {unit * 1000:.1f} ns: NUMPY_CALL_COST = {call:.0f}, NUMPY_COST_PER_ENTRY = {entry:.2f}"
    )


if __name__ == "__main__":
    main()
