"""The filters' beliefs as JSON data, for a restart, a reload or the head of a recording.

Times in it are ages, so that it can be put back at any point of another time line. Stored files hold it, so a
change to its shape needs a new version of each of them, and a migration.
"""

from typing import Any

from fusion.config.filters import Filter
from fusion.estimators.base import FAILURES, require_finite
from fusion.sensing.silence import NEVER
from fusion.timeline.engine import Engine
from fusion.timeline.filters import RunningFilter
from fusion.timeline.migration import model_header, up_to_date
from fusion.timeline.track import Track
from fusion.trust.steps import Cadence, Carried

Snapshot = dict[str, Any]

_DAMAGE = (KeyError, IndexError, TypeError, AttributeError, *FAILURES)


def take_snapshot(engine: Engine, now: int) -> Snapshot:
    return {
        name: {
            **model_header(running.model),
            "equations": _equations(running.config),
            "tracks": [_track(track, now) for track in running.tracks.values() if track.head[1] is not None],
        }
        for name, running in engine.filters.items()
    }


def _states(config: Filter) -> list[list[Any]]:
    return [[name, state.unit, state.angle] for name, state in config.states.items()]


def _equations(config: Filter) -> dict[str, Any]:
    """What gives the states their meaning. Noises and params are left out: retuning keeps what was learned."""
    dynamics = config.dynamics
    found: dict[str, Any] = {"the dynamics": [dynamics.rate, dynamics.next, dynamics.F]}
    for measurement in config.measurements:
        for field, entry in measurement.observe.items():
            found[f"{measurement.sensor}.{field}"] = [entry.equals, entry.value]
    return found | config.define


def _track(track: Track, now: int) -> dict[str, Any]:
    time, belief, carried = track.head[:3]
    model = track.filter.model
    return {
        "key": track.key,
        "age": now - time,
        "belief": track.filter.estimator.dump(belief),
        "start": {name: carried.context[model.layout.slots[name]] for name in model.config.start},
        "context": list(carried.context),
        "cadences": [
            [now - first if samples else 0, samples, None if expiry == NEVER else now - expiry]
            for first, samples, expiry in carried.cadences
        ],
        "resets": carried.resets,
        "sequence": track.sequence,
    }


def drop_changed(engine: Engine, snapshot: Snapshot, equations_too: bool) -> dict[str, str]:
    """Removes the filters that the engine cannot take over, and says for each why."""
    reasons = {}
    for name, saved in snapshot.items():
        try:
            if name in engine.filters:
                saved = snapshot[name] = up_to_date(engine.filters[name].estimator.functions, saved)
            reason = (
                _change(engine.filters[name].config, saved, equations_too) if name in engine.filters else "it is gone"
            )
        except _DAMAGE:
            reason = "its saved state is damaged"
        if reason:
            reasons[name] = reason
    for name in reasons:
        del snapshot[name]
    return reasons


def _change(config: Filter, saved: dict[str, Any], equations_too: bool) -> str | None:
    before, now = ({entry[0]: entry[1:] for entry in states} for states in (saved["states"], _states(config)))
    if changed := sorted(name for name in before | now if before.get(name) != now.get(name)):
        return f"the model changed: the states differ in {', '.join(changed)}"
    if any(track["start"].keys() != config.start.keys() for track in saved["tracks"]):
        return "the model changed: its `start` constants differ"
    for what, equation in _equations(config).items() if equations_too else ():
        if saved["equations"].get(what, equation) != equation:
            return f"the model changed: the equation of {what} differs"
    return None


def restore(engine: Engine, snapshot: Snapshot, taken: int) -> dict[str, str]:
    """Go on from the snapshot, as if it had been taken at `taken`. Says which filters start cold, and why."""
    snapshot = dict(snapshot)
    reasons = drop_changed(engine, snapshot, equations_too=False)
    for name, running in engine.filters.items():
        running.clear()
        try:
            for saved in snapshot[name]["tracks"] if name in snapshot else ():
                _restore_track(running, snapshot[name], saved, taken)
        except _DAMAGE:
            running.clear()
            reasons[name] = "its saved state is damaged"
    engine.look_ahead()
    return reasons


def _restore_track(running: RunningFilter, whole: dict[str, Any], saved: dict[str, Any], taken: int) -> None:
    key = None if saved["key"] is None else str(saved["key"])
    track = running.track(key) if (key is not None) == running.is_fleet else None
    if track is None:
        return
    model, belief = running.model, saved["belief"]
    require_finite(sum(belief["mean"]) + sum(map(sum, belief["factor"])))
    if (len(belief["mean"]), len(belief["factor"])) != (len(model.mean.names), len(model.states)):
        raise ValueError("the belief is not of these states")
    context, cadences = list(model.layout.initial), running.stepping.unstarted.carried.cadences
    if whole["inputs"] == model_header(model)["inputs"] and len(saved["context"]) > (kept := model.layout.scales.start):
        context[:kept] = map(float, saved["context"][:kept])
        cadences = tuple(
            Cadence(taken - int(first), int(samples), NEVER if expiry is None else taken - int(expiry))
            for (first, samples, expiry), _ in zip(saved["cadences"], cadences, strict=True)
        )
    for name in model.config.start:
        context[model.layout.slots[name]] = float(saved["start"][name])
    expiry = min((cadence.expiry for cadence in cadences), default=NEVER)
    carried = Carried(tuple(context), cadences, expiry, resets=int(saved["resets"]), has_constants=True)
    track.seen = taken - int(saved["age"])
    track.replace(track.seen, running.estimator.load(belief), carried)
    track.began, track.sequence = NEVER, int(saved["sequence"])
