"""`fusion tune`: the params under which a recording is most likely."""

import io
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import NamedTuple

from ruamel.yaml import YAML

from fusion.config.document import Document
from fusion.config.errors import suggest
from fusion.config.filters import Filter
from fusion.config.usage import needs, uses
from fusion.estimators.arrays import Array, np
from fusion.estimators.base import FAILURES, Unsuitable
from fusion.offline.likelihood import Likelihood
from fusion.offline.replay import Progress, Replay, ReplayError
from fusion.offline.scoring import Maximum, NoLikelihood, maximise
from fusion.timeline.plan import Plan

_ROUNDS = 6
_NOISE_KEYS = {"std", "interference", "noise", "Q", "R"}
_ENTANGLED = 0.99


@dataclass(frozen=True)
class Fitted:
    value: float
    std: float | None
    """Its standard error; None where the data cannot determine it."""


@dataclass(frozen=True)
class Fit:
    params: dict[str, Fitted]
    log_likelihood: float
    outliers: int
    """Measurements that were left out."""
    warnings: tuple[str, ...]


class _Target(NamedTuple):
    label: str
    param: str
    filters: list[str]
    start: float
    is_log: bool


def _targets(plan: Plan, labels: Sequence[str]) -> list[_Target]:
    """PARAM is one value for every filter that has it; FILTER.PARAM is one filter's."""
    filters, found = plan.config.filters, []
    for label in dict.fromkeys(labels):
        owner, _, param = label.rpartition(".")
        names = [name for name, config in filters.items() if param in config.params and owner in ("", name)]
        if not names:
            known = [param for config in filters.values() for param in config.params]
            mend = suggest(param, known) or "; name the number under `params`, and use that name in the equations"
            raise ReplayError(f"no filter has the param {label!r}{mend}")
        start = filters[names[0]].params[param]
        is_noise = all(_only_sizes_noise(filters[name], param) for name in names)
        if is_noise and start == 0:
            raise ReplayError(f"a noise cannot be fitted from 0; give {label} a starting value above it")
        keeps_sign = is_noise or any(_is_singular_at_zero(filters[name], param) for name in names)
        found.append(_Target(label, param, names, start, keeps_sign and start > 0))
    return found


def _only_sizes_noise(config: Filter, param: str) -> bool:
    """Such a param is fitted as a logarithm, so it stays positive and may start decades off."""
    places = [use.place for use in uses(config) if use.role != "define" and param in needs(config, [use.text]).names]
    off_diagonal = any(isinstance(place[-1], int) and place[-1] != place[-2] for place in places)
    return bool(places) and not off_diagonal and all(_NOISE_KEYS.intersection(place) for place in places)


def _is_singular_at_zero(config: Filter, param: str) -> bool:
    """As a time constant is, which divides, or the scale of a `value`. These too are fitted as logarithms."""
    name = re.escape(param)
    divisor = re.compile(rf"/\s*({name}\b|\(\s*{name}\s*\))")
    scale = re.compile(rf"^{name}\s*\*[^*]|^[\w.]+\s*\*\s*{name}\b|\)\s*\*\s*{name}$")
    values = [
        use.text for use in uses(config) if use.place[-1] == "value" and len(needs(config, [use.text]).fields) == 1
    ]
    return any(divisor.search(use.text) for use in uses(config)) or any(map(scale.search, values))


def tune(replay: Replay, labels: Sequence[str], progress: Progress = lambda share: None) -> Fit:
    plan = replay.engine.plan
    targets = _targets(plan, labels)
    steps = replay.keep_steps()
    replay.run(lambda share: progress(share / 10))
    likelihoods = [
        Likelihood(plan, name, [found for track, found in steps.items() if track.filter.name == name])
        for name in dict.fromkeys(name for target in targets for name in target.filters)
    ]

    def params(point: Array, name: str) -> dict[str, float]:
        pairs = zip(targets, point.tolist(), strict=True)
        return {target.param: math.exp(x) if target.is_log else x for target, x in pairs if name in target.filters}

    def innovations(point: Array) -> list[float]:
        try:
            return [value for entry in likelihoods for value in entry.innovations(params(point, entry.name))]
        except (Unsuitable, *FAILURES):
            return []

    def report(attempt: int, share: float) -> None:
        progress(1 - 0.9 * (2 - share) / 2 ** (attempt + 1))  # each round has half of what is left

    point = np.array([math.log(target.start) if target.is_log else target.start for target in targets])
    is_log = np.array([target.is_log for target in targets])
    maximum = None
    for attempt in range(_ROUNDS):
        changes = [entry.screen(params(point, entry.name)) for entry in likelihoods]
        if maximum and not any(changes):
            break
        try:
            maximum = maximise(innovations, point, is_log, partial(report, attempt))
        except NoLikelihood:
            raise ReplayError("the recording has too few usable frames to fit anything") from None
        point = maximum.point
    assert maximum
    fitted = {}
    for target, x, variance in zip(targets, point.tolist(), maximum.covariance.diagonal().tolist(), strict=True):
        value = math.exp(x) if target.is_log else x
        std = math.sqrt(variance) * (value if target.is_log else 1.0)
        fitted[target.label] = Fitted(value, std if math.isfinite(std) else None)
    outliers = sum(len(entry.outliers) for entry in likelihoods)
    return Fit(fitted, maximum.log_likelihood, outliers, tuple(_warnings(targets, fitted, maximum, outliers)))


def _warnings(targets: list[_Target], fitted: dict[str, Fitted], maximum: Maximum, outliers: int) -> Iterator[str]:
    for target in targets:
        result = fitted[target.label]
        if result.std is None:
            yield f"the data cannot determine {target.label}: it changes nothing, or only what another param does"
        elif target.is_log and result.std > result.value:
            yield f"the data cannot determine {target.label} well: it may be zero; record for longer, or leave it fixed"
    spread = np.sqrt(maximum.covariance.diagonal())
    for (i, first), (j, second) in combinations(enumerate(targets), 2):
        if abs(maximum.covariance[i, j]) > _ENTANGLED * spread[i] * spread[j]:
            yield f"the data can hardly tell {first.label} from {second.label}; consider fitting only one"
    if outliers > maximum.innovations / 5:
        yield f"{outliers} measurements were left out as outliers; the model may not suit the data"
    if not maximum.converged:
        yield "the fit was still improving when it stopped; run it again from these values"


def with_fitted_values(plan: Plan, fit: Fit) -> str:
    """The config's text with only the fitted numbers changed."""
    document = plan.document
    values = {
        ("filters", name, "params", target.param): f"{fit.params[target.label].value:.6g}"
        for target in _targets(plan, list(fit.params))
        for name in target.filters
    }
    if any(place not in document.spans for place in values):
        return _with_added_params(document, values)
    text = document.text
    for (start, end), number in sorted(
        {document.spans[place]: new for place, new in values.items()}.items(), reverse=True
    ):
        anchor = text[start:end].rpartition(" ")[0]
        text = f"{text[:start]}{anchor}{' ' * bool(anchor)}{number}{text[end:]}"
    return text


def _with_added_params(document: Document, values: dict[tuple[str, str, str, str], str]) -> str:
    """For params that a shorthand or a merge key supplied. Comments stay, but the layout is the YAML library's."""
    yaml = YAML()
    yaml.preserve_quotes, yaml.width = True, 4096
    yaml.indent(mapping=2, sequence=4, offset=2)
    data, text = yaml.load(document.text), io.StringIO()
    for (_, name, _, param), number in values.items():
        block = next(block for key, block in data["filters"].items() if str(key) == name)
        block.setdefault("params", {})[param] = float(number)
    yaml.dump(data, text)
    return text.getvalue()
