"""What is wrong and how to mend it, in plain sentences. Health, the log, `watch`, replay and the report show these."""

import math
import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from drivers.reading import SECOND
from fusion.config.usage import needs
from fusion.models.context import STEP_NOISE
from fusion.timeline.filters import RunningFilter
from fusion.timeline.status import failing_checks, refusals
from fusion.timeline.track import Track
from fusion.trust import rounding
from fusion.trust.evidence import tally
from fusion.trust.offsets import disagreements
from fusion.trust.routes import Gated
from fusion.trust.steps import Streak

KEYS_NAMED = 20
NOISIER = 2.0
"""The factor on a variance from which it is worth a word."""
_LIVELIER = 9.0
_MANY, _A_WHILE = 20, 2 * SECOND  # refusals in a row, or their time, from which an awaited step deserves a word


class Advice(NamedTuple):
    subject: tuple[str, ...]
    """What it is about. It stays the same while the figures in the text change."""
    sensor: str | None
    text: str


def filter_advice(running: RunningFilter, now: int | None) -> list[Advice]:
    """Without a time, as at each key's newest frame."""
    troubled = (track for track in running.tracks.values() if not track.is_calm or failing_checks(track))
    return [advice for track in islice(troubled, KEYS_NAMED) for advice in track_advice(track, now or track.head.time)]


def track_advice(track: Track, now: int) -> Iterator[Advice]:
    where = (track.filter.name, track.key or "")
    for subject, sensor, text in (
        *_checks(track),
        *_failure(track),
        *_refused(track, now),
        *_apart(track, now),
        *_learnt(track, now),
    ):
        yield Advice((*where, *subject), sensor, text if track.key is None else f"{track.key}: {text}")


def _label(gated: Gated, entry: int) -> str:
    return f"{gated.sensor}.{gated.names[entry]}"


def _figure(value: float) -> str:
    return f"{float(f'{abs(value):.2g}'):g}"


def _checks(track: Track) -> Iterator[Advice]:
    for text in failing_checks(track):
        yield Advice(("check", re.sub(r"[-+.e]*\d[\d.]*", "", text)), None, text)


def _failure(track: Track) -> Iterator[Advice]:
    if equation := track.head.carried.failure:
        yield Advice(
            ("failure", equation),
            None,
            f"Filter {track.filter.name} cannot predict: `{equation[:200]}` has no value or overflows. It keeps "
            "its last good estimate, with a growing std. Give the state a `min` or `max`, or mend the equation.",
        )


def _refused(track: Track, now: int) -> Iterator[Advice]:
    for gated, streak in refusals(track.head, track.filter.stepping.rules.measurements, now):
        for entry, residual in streak.residuals.items():
            if found := _why_refused(track, gated, entry, streak, now):
                kind, text = found
                side = "above" if residual > 0 else "below"
                start = f"{_label(gated, entry)} reads {_figure(residual)} {side} the estimate"
                yield Advice((kind, _label(gated, entry)), gated.sensor, start + text)


def _why_refused(track: Track, gated: Gated, entry: int, streak: Streak, now: int) -> tuple[str, str] | None:
    if streak.reason == "too_fast":
        return "too_fast", (
            ", which `min_rate` or `max_rate` rules out, so it is refused. Check the sensor; if it is right, as "
            "after a meter was replaced, loosen the limit or reset the filter."
        )
    head, rules = track.head, track.filter.stepping.rules
    if (noise := head.carried.learning.get((gated.index, entry))) and rules.possible.stops(
        noise.lead, rules.plain.mean(head.belief)[noise.lead], noise.slope * streak.residuals[entry]
    ):
        state = rules.model.states[noise.lead]
        return "bound", f", beyond what `min` or `max` allows {state}. Check the sensor, its unit, and that bound."
    claims = [claim for _, claim in head.rivals if claim.evidence.get((gated.index, entry), 0) > 0]
    live = rules.live(head.records, now)
    backers, opponents = tally(claims[0], rules.measurements, live) if claims else (0, 0)
    against = {rules.measurements[i].sensor for c in claims[:1] for (i, _), odds in c.evidence.items() if odds < 0}
    others = " and ".join(sorted(against - {gated.sensor})) or "its other fields"
    if opponents > backers:
        return (
            "contradicted",
            f" and against {others}, so it is left out until it agrees. Check it, its unit and its offset.",
        )
    if opponents:
        return "contradicted", (
            f" and against {others}. Either may be right, so the std spans both. Check both, fit an offset with "
            "`fusion calibrate`, or add a third sensor."
        )
    if streak.readings < _MANY and now - streak.since < _A_WHILE and streak.readings > 1:
        return None
    return "awaited", (
        ", so it is refused until the change has lasted, and the std covers it. If such steps are real, "
        + ("" if gated.jumpers else "give the state `jumps: true` or ")
        + "lower `patience`; if they are impossible, give the state a `max_rate`."
    )


def _apart(track: Track, now: int) -> Iterator[Advice]:
    rules = track.filter.stepping.rules
    for (index, entry), offset in disagreements(rules, track.head, now).items():
        gated, side = rules.measurements[index], "above" if offset > 0 else "below"
        yield Advice(
            ("apart", _label(gated, entry)),
            gated.sensor,
            f"{_label(gated, entry)} keeps reading about {_figure(offset)} {side} the others, and the std includes "
            "that. Fit its offset with `fusion calibrate`, or give the model a state for it.",
        )


def _learnt(track: Track, now: int) -> Iterator[Advice]:
    carried, model = track.head.carried, track.filter.model
    live = track.filter.stepping.rules.live(track.head.records, now)
    for (index, entry), noise in carried.learning.items():
        gated, factor = (
            track.filter.stepping.rules.measurements[index],
            carried.context[model.layout.noise_slots[index][entry]],
        )
        if factor < NOISIER or not live[index]:
            continue
        label, stated = _label(gated, entry), math.sqrt(noise.stated)
        observation = model.config.measurements[index].observe[gated.names[entry]]
        setting = _setting(track, observation.std, "its `std`")
        if factor * noise.stated < NOISIER * rounding.variance(noise):
            cause = f"is rounded to steps of {_figure(noise.rounding.quantum)}, which is a noise of"
        else:
            cause = "scatters by about"
        yield Advice(
            ("noise", label),
            gated.sensor,
            f"{label} {cause} {_figure(stated * factor**0.5)}, not the stated {_figure(stated)}. The filter allows "
            f"for that; to say so, multiply {setting} by {_figure(factor**0.5)}.",
        )
    for name, slot in model.layout.drift_slots.items():
        if (factor := carried.context[slot]) >= _LIVELIER:
            source = model.config.inputs.get(name)
            text = source.noise if source else model.config.dynamics.noise.get(name)
            subject = "The state" if name == STEP_NOISE else f"The input {name}" if source else name
            setting = _setting(track, text, "`Q`" if name == STEP_NOISE else "its `noise`")
            yield Advice(
                ("drift", name),
                None,
                f"{subject} varies about {_figure(factor**0.5)} times as much as filter {track.filter.name} was told. "
                f"It allows for that; if this is usual, raise {setting}, or fit it with `fusion tune`.",
            )


def _setting(track: Track, text: str | None, otherwise: str) -> str:
    """The params that a noise is made of, which is what the user of a ready-made model can change."""
    config = track.filter.config
    names = needs(config, [text]).names
    return " or ".join(f"`{name}`" for name in config.params if name in names) or otherwise
