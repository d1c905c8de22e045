"""The delays, scales and offsets that the explanations find in a recording, and that recording without them."""

from collections.abc import Iterator, Mapping, Sequence

from drivers.reading import nanoseconds
from fusion.config.schema import Sensor
from fusion.estimators.base import Fields
from fusion.offline.tune.results import Mended
from fusion.publishing.explanations import explanation_advice
from fusion.timeline.filters import RunningFilter
from fusion.timeline.mends import Mend, mends
from fusion.timeline.plan import Plan
from fusion.timeline.track import Track
from fusion.trust.explanations.belief import Finding
from fusion.trust.explanations.catalogue import FAULTS, Kind
from fusion.trust.learnt import findings
from fusion.trust.steps import Step
from fusion.trust.tunables import SIGNIFICANT

Tracks = dict[Track, list[Step]]

_ALIKE = 0.2  # the share by which a figure may move over the part held back


def find_mends(tracks: Tracks, held_back: float) -> tuple[list[Mended], list[str]]:
    """Those that were found before the part held back and still held at its end; and warnings of the others."""
    found: dict[tuple[str, ...], Mended] = {}
    warnings = []
    for track, steps in tracks.items():
        if track.key is not None or not steps:  # one key's fault is no setting of the whole fleet
            continue
        owner, since = track.filter, steps[int(len(steps) * (1 - held_back))]
        early, late = (
            [each for each in findings(owner.stepping.rules, step) if each.kind in FAULTS and not each.peer]
            for step in (since, steps[-1])
        )
        for finding in sorted(late, key=lambda each: each.kind is not Kind.SCALE):
            own = mends(owner, finding) if _has_held(finding, early) else []
            is_rescaled = finding.kind is Kind.OFFSET and any((*mend.keys[:-1], "scale") in found for mend in own)
            if own and not is_rescaled:
                found = {mend.keys: Mended(mend.keys, mend.value, _stated(owner.sensors, mend)) for mend in own} | found
            else:
                warnings += [
                    f"not written, since it is unsure: {each.text}" for each in explanation_advice(owner, [finding])
                ]
    return list(found.values()), warnings


def _has_held(finding: Finding, earlier: Sequence[Finding]) -> bool:
    return not finding.is_unsteady and any(
        each[:2] == finding[:2]
        and abs(each.size - finding.size) < max(_ALIKE * abs(finding.size), SIGNIFICANT * each.std)
        for each in earlier
    )


def _stated(sensors: Mapping[str, Sensor], mend: Mend) -> float:
    sensor = sensors[mend.keys[1]]
    if mend.keys[2] == "time":
        return sensor.time.delay if sensor.time else 0.0
    entry = (sensor.fields or {}).get(mend.keys[3])
    return float(getattr(entry, mend.keys[-1], mend.keys[-1] == "scale"))


def mended_tracks(plan: Plan, tracks: Tracks, changes: Sequence[Mended]) -> Tracks:
    """As the filters would have had them, with these changes in the config."""
    found: Tracks = {}
    for track, steps in tracks.items():
        new = Track(RunningFilter(plan, track.filter.name), track.key)
        rules, found[new] = new.filter.stepping.rules, []
        for time, sensor, fields in sorted(_frames(steps, changes), key=lambda frame: frame[0]):
            new.feed(new.channels[sensor], time, fields)
            found[new].append(
                new.head._replace(belief=rules.estimator(new.head.belief).condensed(new.head.belief), rivals=())
            )
    return found


def _frames(steps: Sequence[Step], changes: Sequence[Mended]) -> Iterator[tuple[int, str, Fields]]:
    by_keys = {each.keys[1:]: each for each in changes}

    def mended(sensor: str, name: str, value: float) -> float:
        scale, offset = (by_keys.get((sensor, "fields", name, key)) for key in ("scale", "offset"))
        value -= offset.before if offset else 0.0
        return value * (scale.value / scale.before if scale else 1.0) + (offset.value if offset else 0.0)

    for step in steps:
        if step.route:
            sensor, delay = step.route.sensor, by_keys.get((step.route.sensor, "time", "delay"))
            time = step.time - (nanoseconds(delay.value - delay.before) if delay else 0)
            yield time, sensor, {name: mended(sensor, name, value) for name, value in step.fields.items()}


def config_values(
    plan: Plan, changes: Sequence[Mended], read: Mapping[str, Sequence[str]]
) -> dict[tuple[str, ...], object]:
    """What to write. `fields` keeps only those that it names, so a sensor that had none gets all that are `read`."""
    values: dict[tuple[str, ...], object] = {}
    for change in changes:
        keys, value = change.keys, change.value
        fields = plan.config.sensors[keys[1]].fields
        if keys[2] == "fields" and fields is None:
            values = {
                (*keys[:3], name): {}
                for name in read[keys[1]]
                if not any(other.keys[:4] == (*keys[:3], name) for other in changes)
            } | values
        elif keys[2] == "fields" and fields and (source := fields[keys[3]].source if keys[3] in fields else None):
            values[(*keys[:4], "from")] = source  # it may have been written in its short form
        values[keys] = float(f"{value:.4g}")
    return values
