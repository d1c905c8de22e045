"""A config with its models built: everything that can be checked before a frame arrives."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import cast

from fusion.config.document import Document
from fusion.config.errors import Place, Problem
from fusion.config.filters import Filter
from fusion.config.limits import MAX_OPERATIONS
from fusion.config.load import read_config
from fusion.config.schema import Config
from fusion.config.types import Matrix
from fusion.config.usage import needs, uses
from fusion.config.wiring_checks import live_problems
from fusion.estimators import make_estimator
from fusion.estimators.base import FAILURES, Unsuitable
from fusion.models import programs, ud
from fusion.models.evaluate import Constants
from fusion.models.graph import Rows, TooLarge, dot
from fusion.models.model import Functions, Model


@dataclass(frozen=True)
class Plan:
    document: Document
    config: Config
    models: dict[str, Model]

    def require_live(self) -> None:
        """Raises `ConfigError` unless every sensor can be read from its transport."""
        if problems := list(live_problems(self.config)):
            raise self.document.error(problems)

    def require_filters(self) -> None:
        if not self.models:
            raise self.document.error([Problem((), "there is nothing to estimate; add `filters`")])


def load_plan(path: Path) -> Plan:
    """Raises `ConfigError`, with every fault that was found."""
    return make_plan(Document.read(path))


def parse_plan(text: str, source: str = "<config>") -> Plan:
    return make_plan(Document(text, source))


def make_plan(document: Document) -> Plan:
    problems: list[Problem] = []
    config, filters = read_config(document, problems)
    models = {}
    for name, entry in filters.items():
        faults = list(number_problems(entry))
        try:
            if not faults:
                models[name] = Model(entry)
                _try_out(Functions(models[name]))
        except Unsuitable as reason:
            faults.append(Problem(("method",), str(reason)))
        except (TooLarge, RecursionError):
            faults.append(
                Problem((), f"the equations are over the limit of {MAX_OPERATIONS} operations; simplify them")
            )
        except FAILURES:
            faults.append(Problem(("states",), "the prior has no value; check `initial`, `std` and `unit_norm`"))
        problems += [Problem(("filters", name, *fault.place), fault.message) for fault in faults]
    if config is None or problems:
        raise document.error(problems)
    return Plan(document, config, models)


def _try_out(functions: Functions) -> None:
    make_estimator(functions)
    config = functions.model.config
    found = needs(config, (use.text for use in uses(config) if use.role == "prior"))
    if not config.start and not found.fields and not found.optional_fields:
        functions.get(programs.prior)(functions.model.layout.initial, defaultdict(float))


def number_problems(config: Filter) -> Iterator[Problem]:
    """Faults in the expressions that params alone decide, such as a `std` of zero."""
    constants = Constants(config, dt=1.0)
    for use in uses(config):
        value = constants.value(use.text)
        if value is None or use.role == "define":
            continue
        if not math.isfinite(value):
            yield Problem(use.place, f"{use.text[:60]!r} has no finite value")
        elif value < 0 and (use.place[-1] == "std" or use.place[:2] == ("dynamics", "noise")):
            yield Problem(use.place, "a standard deviation cannot be negative")
    yield from _covariance_problems(("dynamics", "Q"), config.dynamics.Q, constants)
    for index, measurement in enumerate(config.measurements):
        yield from _covariance_problems(("measurements", index, "R"), measurement.R, constants)
        without_std = sum(entry.std is entry.interference is None for entry in measurement.observe.values())
        if measurement.R and len(measurement.R) < without_std:
            mend = "with fewer noise sources than fields, some mix of them is exact; add a small `std` to each"
            yield Problem(("measurements", index, "V"), mend)
        for name, entry in measurement.observe.items():
            noises = [constants.value(text or "0") for text in (entry.std, entry.interference)]
            if measurement.R is None and noises == [0, 0]:
                place = ("measurements", index, "observe", name, "std")
                yield Problem(place, "no sensor is exact; give a `std` above 0, such as its resolution")


def _covariance_problems(place: Place, texts: Matrix | None, constants: Constants) -> Iterator[Problem]:
    if texts is None or any(constants.value(text) is None for row in texts for text in row):
        return
    numbers = [[constants.value(text) or 0.0 for text in row] for row in texts]
    u, d = ud.factor(cast(Rows, numbers))
    for i, row in enumerate(numbers):
        for j, entry in enumerate(row):
            rebuilt = dot([a * b for a, b in zip(u[i], d, strict=True)], u[j])
            # The slack lets a singular matrix be written with rounded entries.
            slack = 1e-2 * math.sqrt(abs(row[i] * numbers[j][j]))
            if row[i] < 0 or not (isinstance(rebuilt, float) and abs(rebuilt - entry) <= slack):
                yield Problem(place, "a covariance must be symmetric and positive semi-definite; check its entries")
                return
