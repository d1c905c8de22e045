"""The context: a tuple of the numbers, other than states and params, that equations may use.

It holds each input's value, then the `start` constants, then for each input the extra noise that stands for not
knowing it once it is stale, then the learnt factors on each field's noise variance and on each source of process noise,
which only an adapted trace reads. The last slot is 0, except in the sub-steps of a long step, whose `Q` is added only
once: there it is the whole step's length for the final sub-step, and -1 for the others.
"""

from itertools import count
from typing import NamedTuple

from fusion.config.filters import Filter
from fusion.config.usage import needs, uses

Context = tuple[float, ...]
STEP_NOISE = "dynamics.Q"


class Feed(NamedTuple):
    """One expression of a sensor's fields, and the context slots that hold its latest values, newest first."""

    sensor: str
    source: str
    field: str | None  # where the source is just one field
    required: frozenset[str]
    default: float
    covers_previous: bool
    drives_dynamics: bool
    slots: range
    doubt_slot: int


class ContextLayout:
    def __init__(self, config: Filter) -> None:
        depths: dict[tuple[str, float, str], int] = {}
        for entry in config.inputs.values():
            key = (entry.source, entry.default, entry.covers)
            depths[key] = max(depths.get(key, 0), entry.lag + 1)
        doubts_from = sum(depths.values()) + len(config.start)
        values: list[float] = []
        feeds = {}
        in_dynamics = needs(config, (use.text for use in uses(config) if use.role == "dynamics")).names
        driving = {entry.source for name, entry in config.inputs.items() if name in in_dynamics}
        for position, ((source, default, covers), depth) in enumerate(depths.items()):
            found = needs(config, [source])
            sensor, name = min(found.fields | found.optional_fields)
            plain = name if source.strip() == f"{sensor}.{name}" else None
            required = frozenset(field for _, field in found.fields)
            slots = range(len(values), len(values) + depth)
            feeds[source, default, covers] = Feed(
                sensor,
                source,
                plain,
                required,
                default,
                covers == "previous",
                source in driving,
                slots,
                doubts_from + position,
            )
            values += [default] * depth
        self.feeds = list(feeds.values())
        self.feed_of = {name: feeds[e.source, e.default, e.covers] for name, e in config.inputs.items()}
        self.slots = {name: self.feed_of[name].slots[entry.lag] for name, entry in config.inputs.items()}
        self.slots |= {name: len(values) + position for position, name in enumerate(config.start)}
        values += [0.0] * (len(config.start) + len(self.feeds))
        slots_from = count(len(values))
        self.noise_slots = [[next(slots_from) for _ in entry.observe] for entry in config.measurements]
        sources = [*config.dynamics.noise, *(name for name, entry in config.inputs.items() if entry.noise)]
        self.drift_slots = {name: next(slots_from) for name in [*sources, *[STEP_NOISE] * bool(config.dynamics.Q)]}
        """By the name of the state or input that the noise is on."""
        self.scales = slice(len(values), next(slots_from))
        self.initial: Context = (*values, *[1.0] * (self.scales.stop - self.scales.start), 0.0)
