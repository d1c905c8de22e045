"""Values that do not change: `skip_repeats` and `frozen_after`."""

from collections.abc import Collection
from typing import NamedTuple

from drivers.reading import SECOND, nanoseconds
from fusion.config.schema import Config
from fusion.config.usage import measured_fields
from fusion.estimators.base import Fields
from fusion.models.structure import connected

Group = tuple[str, ...]

# A value that the gate refused may be a step, which only more refusals can show. So it is offered again, as often as
# the sensor has new values, which keeps the copies of one wild reading from outvoting the estimate.
_SOONEST_RETRY, _LATEST_RETRY = SECOND * 9 // 10, 60 * SECOND


class _Latest(NamedTuple):
    values: list[float | None]
    since: int
    offered: int
    shortest: int | None = None  # that an earlier value lasted
    changes: int = 0

    def replaced(self, values: list[float | None], time: int) -> "_Latest":
        lasted = time - self.since
        shortest = min(self.shortest or lasted, lasted) if self.changes else None  # the first was joined midway
        return _Latest(values, time, time, shortest, self.changes + 1)

    @property
    def retry_at(self) -> int:
        return self.offered + min(max(self.shortest or 0, _SOONEST_RETRY), _LATEST_RETRY)


Memory = dict[Group, _Latest]


def _groups(values: Collection[set[str]]) -> list[Group]:
    """The fields that make up each measured value. Those that only qualify one, such as its accuracy, are in none."""
    names = sorted(set[str]().union(*values))
    joined = connected(len(names), [[names.index(name) for name in value] for value in values])
    return [tuple(names[i] for i in group) for group in joined]


class RepeatRule:
    def __init__(self, config: Config, name: str) -> None:
        sensor = config.sensors[name]
        self.fields_of = {
            (filter_name, index, observed): fields
            for filter_name, entry in config.filters.items()
            for index, measurement in enumerate(entry.measurements)
            if measurement.sensor == name
            for observed, fields in zip(measurement.observe, measured_fields(entry, measurement), strict=True)
        }
        """By filter, measurement and entry of `observe`."""
        self._groups = _groups(self.fields_of.values())
        self._skip = sensor.skip_repeats
        self._frozen_after = sensor.frozen_after and nanoseconds(sensor.frozen_after)

    def screen(
        self, memory: Memory, time: int, fields: Fields, doubted: Collection[str]
    ) -> tuple[Fields, str | None, list[str]]:
        """The fields less those that are no news; the reason, if that leaves nothing measured; the frozen ones."""
        repeated: list[str] = []
        frozen: list[str] = []
        news = False
        for group in self._groups:
            values = [fields.get(name) for name in group]
            if None in values:
                continue
            latest = memory.get(group)
            if latest is None or values != latest.values:
                memory[group], news = latest.replaced(values, time) if latest else _Latest(values, time, time), True
            elif self._frozen_after and time - latest.since >= self._frozen_after:
                frozen += group
            elif self._skip and (time < latest.retry_at or not any(name in doubted for name in group)):
                repeated += group
            else:
                memory[group], news = latest._replace(offered=time), True
        if not repeated and not frozen:
            return fields, None, frozen
        remaining = {name: value for name, value in fields.items() if name not in repeated and name not in frozen}
        return remaining, None if news else "frozen" if frozen else "repeat", frozen
