"""One step as JSON data. Its times are ages, so that it can be put back at any point of another time line."""

from typing import Any, NamedTuple

from fusion.estimators.base import Belief, require_finite
from fusion.sensing.silence import NEVER
from fusion.timeline.setup import FilterSetup
from fusion.trust import inputs, noise
from fusion.trust.steps import (
    Anchor,
    Cadence,
    Carried,
    Claim,
    FieldNoise,
    Habit,
    Repeats,
    Rival,
    Rounding,
    Step,
    Streak,
)
from fusion.trust.watch import Record

Saved = dict[str, Any]
_TIMES = ("first", "last", "since", "counted", "time")


class Likeness(NamedTuple):
    """How the filter that saved a step compares with the one that takes it up."""

    same_inputs: bool
    same_measurements: bool
    same_noises: bool


def dump_step(setup: FilterSetup, step: Step, now: int) -> Saved:
    carried, layout = step.carried, setup.model.layout
    trust: Saved = {"records": [_dump(Record._make(record), now) for record in step.records]}
    for name in ("streaks", "repeats", "anchors", "habits"):
        trust[name] = [[key, _dump(value, now)] for key, value in getattr(carried, name).items()]
    trust |= {"totals": list(carried.totals.items())}
    trust["rivals"] = [[dump_step(setup, other, now), _dump(claim, now)] for other, claim in step.rivals]
    trust |= {"from_prior": carried.from_prior, "first_fields": list(carried.first_fields.items())}
    if carried.learning:
        trust["fields"] = [[key, _dump(value, now)] for key, value in carried.learning.items()]
    return {
        "age": now - step.time,
        "belief": setup.estimator.dump(step.belief),
        "start": {name: carried.context[layout.slots[name]] for name in setup.config.start},
        "context": list(carried.context),
        "cadences": [
            [now - first if samples else 0, samples, None if expiry == NEVER else now - expiry]
            for first, samples, expiry in carried.cadences
        ],
        "resets": carried.resets,
        "trust": {name: value for name, value in trust.items() if value},
    }


def load_step(setup: FilterSetup, saved: Saved, likeness: Likeness, taken: int) -> Step:
    """Raises any of `snapshot.DAMAGE`. What no longer applies is left out; a step of format 1 has no `trust`."""
    blank, layout = setup.stepping.unstarted, setup.model.layout
    context, cadences, kept = list(layout.initial), blank.carried.cadences, layout.scales.start
    if likeness.same_inputs and len(saved["context"]) > kept:
        context[:kept] = map(float, saved["context"][:kept])
        cadences = tuple(
            Cadence(taken - int(first), int(samples), NEVER if expiry is None else taken - int(expiry))
            for (first, samples, expiry), _ in zip(saved["cadences"], cadences, strict=True)
        )
    for name in setup.config.start:
        context[layout.slots[name]] = float(saved["start"][name])
    expiry = inputs.fresh_until(setup.model, context, cadences)
    carried = Carried(tuple(context), cadences, expiry, resets=int(saved["resets"]), has_constants=True)
    step = Step(taken - int(saved["age"]), _belief(setup, saved["belief"]), carried, blank.records)
    if "trust" in saved and likeness.same_measurements:
        return _with_trust(setup, step, saved, likeness, taken)
    return step


def _belief(setup: FilterSetup, saved: Saved) -> Belief:
    require_finite(sum(saved["mean"]) + sum(map(sum, saved["factor"])))
    if (len(saved["mean"]), len(saved["factor"])) != (len(setup.model.mean.names), len(setup.model.states)):
        raise ValueError("the belief is not of these states")
    return setup.estimator.load(saved)


def _with_trust(setup: FilterSetup, step: Step, saved: Saved, likeness: Likeness, taken: int) -> Step:
    trust, scales = saved["trust"], setup.model.layout.scales

    def table(name: str, kind: Any = None) -> dict[Any, Any]:
        return {_plain(key): _load(kind, value, taken) if kind else value for key, value in trust.get(name, ())}

    carried = step.carried._replace(
        streaks=table("streaks", Streak),
        repeats=table("repeats", Repeats),
        habits=table("habits", Habit),
        anchors=table("anchors", Anchor),
        totals={i: total for i, total in table("totals").items() if i in setup.stepping.rules.possible.one_way},
        from_prior=trust.get("from_prior", False),
        first_fields=table("first_fields"),
    )
    records = tuple(_load(Record, record, taken) for record in trust.get("records", ()))
    if not likeness.same_noises:  # the user may have written down what was learnt
        records = tuple(noise.unwatched(record) for record in records)
    elif "fields" in trust and likeness.same_inputs:
        context = list(carried.context)
        context[scales] = map(float, saved["context"][scales])
        learning = {
            key: each._replace(rounding=Rounding(*each.rounding)) for key, each in table("fields", FieldNoise).items()
        }
        carried = carried._replace(context=tuple(context), learning=learning)
    rivals = tuple(
        Rival(load_step(setup, other, likeness, taken), _load(Claim, claim, taken))
        for other, claim in trust.get("rivals", ())
    )
    return step._replace(carried=carried, records=records, rivals=rivals)


def _dump(value: Any, now: int) -> Saved:
    """A named tuple. A table in it becomes a list of pairs."""
    return {
        name: now - part if name in _TIMES else list(part.items()) if isinstance(part, dict) else _plain(part)
        for name, part in value._asdict().items()
    }


def _load(kind: Any, saved: Saved, taken: int) -> Any:
    tables = ("evidence", "residuals")
    parts: Saved = {name: taken - int(part) if name in _TIMES else _plain(part) for name, part in saved.items()}
    return kind(**{name: dict(part) if name in tables else part for name, part in parts.items()})


def _plain(value: Any) -> Any:
    return tuple(map(_plain, value)) if isinstance(value, list | tuple) else value
