"""The findings in plain words, and the `fusion tune` command that acts on them."""

import shlex
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from fusion.config.filters import Filter
from fusion.config.usage import needs, uses
from fusion.offline.report.collect import TrackRecord
from fusion.offline.report.noise import LEAST_READINGS, Findings
from fusion.offline.report.series import FieldSeries

_NOISIER, _QUIETER = 1.3, 0.6  # factors that the whole confidence interval must pass
_WIDE, _NARROW = 1.4, 0.6  # spreads of the innovations
_OFFSET_SIGMAS = 0.7
_MANY_REFUSED = 0.02
_NUMBERS = {2: "two", 3: "three", 4: "four", 5: "five", 6: "six", 7: "seven", 8: "eight", 9: "nine", 10: "ten"}


class Advice(NamedTuple):
    finding: str
    mend: str
    fine: bool = False


def advise(record: TrackRecord) -> Iterator[Advice]:
    config = record.filter.config
    fields = [series for measurement in record.fields for series in measurement]
    judged = {series: verdict for series in fields if (verdict := series.evidence.findings())}
    found: list[Advice] = []
    if record.filter.estimator.has_covariance:
        names = {series: _name(series, fields) for series in fields}
        found += _noises(config, judged, names)
        found += _model(config, judged, names)
        found += [advice for series in fields for advice in _refusals(series, names[series])]
    if resets := record.states.resets.count:
        found.append(
            Advice(
                f"The filter reset {f'{resets:,} times' if resets > 1 else 'once'} to follow the readings.",
                "That is right after a real step. If the value moved smoothly there, raise the process noise.",
            )
        )
    yield from found
    if not record.filter.estimator.has_covariance:
        yield Advice("This method keeps no uncertainty, so its noise cannot be judged.", "", fine=True)
    elif not judged:
        yield Advice("There are too few readings to judge the noise.", f"It takes {LEAST_READINGS} of one field.")
    elif not found:
        yield Advice("The readings agree with the configured noise.", "Nothing needs changing.", fine=True)


def tune_command(record: TrackRecord, arguments: Sequence[str], qualified: bool) -> str | None:
    """`arguments` name the config and the input. None if no param sets a noise."""
    config = record.filter.config
    texts = [text for entry in record.fields for series in entry for text in _noise_texts(series)]
    params = _params(config, [*texts, *_process_noise_texts(config)])
    if not params or not record.filter.estimator.has_covariance:
        return None
    labels = [f"{record.filter.name}.{name}" if qualified else name for name in params]
    return shlex.join(["fusion", "tune", *arguments, "--fit", ",".join(labels)])


def times(factor: float) -> str:
    nearest = round(factor)
    if nearest in _NUMBERS and abs(factor / nearest - 1) < 0.1:
        return f"{_NUMBERS[nearest]} times"
    return f"{factor:.1f} times" if factor < 10 else f"{float(f'{factor:.2g}'):,.0f} times"


def _name(series: FieldSeries, fields: list[FieldSeries]) -> str:
    return series.label if sum(other.sensor == series.sensor for other in fields) > 1 else series.sensor


def _noises(config: Filter, judged: dict[FieldSeries, Findings], names: dict[FieldSeries, str]) -> Iterator[Advice]:
    quiet: dict[str, list[FieldSeries]] = {}
    for series, found in judged.items():
        coarse = 2 * series.repeats > series.used.count  # its error is then its rounding, which does not scatter
        if found.least_factor > _NOISIER:
            yield Advice(
                f"{names[series]} is {times(found.factor)} noisier than configured.",
                f"{_sizes(found)} Raise {_setting(config, [series])}.",
            )
        elif found.greatest_factor < _QUIETER and found.spread < 1 / _NOISIER and not coarse:
            quiet.setdefault(series.sensor, []).append(series)
    for sensor, fields in quiet.items():
        mend = f"Lower {_setting(config, fields)}, unless that also stands for an error that changes slowly."
        amounts = {series.name: _how_much_quieter(judged[series]) for series in fields}
        if len(fields) > 1:
            detail = ", ".join(f"{name} {amount} quieter" for name, amount in amounts.items())
            yield Advice(f"{sensor} is quieter than configured.", f"It has {detail}. {mend}")
        else:
            name, amount = names[fields[0]], amounts[fields[0].name]
            yield Advice(f"{name} is {amount} quieter than configured.", f"{_sizes(judged[fields[0]])} {mend}")


def _how_much_quieter(found: Findings) -> str:
    return times(1 / found.factor) if found.least_factor else "much"


def _sizes(found: Findings) -> str:
    scatter = f"scatter by {found.factor * found.configured:.2g}" if found.least_factor else "hardly scatter"
    return f"Its readings {scatter}; the config says {found.configured:.2g}."


def _setting(config: Filter, fields: list[FieldSeries]) -> str:
    params = _params(config, [text for series in fields for text in _noise_texts(series)])
    return " or ".join(params) or ("its entry in R" if fields[0].correlated else "its std")


def _model(config: Filter, judged: dict[FieldSeries, Findings], names: dict[FieldSeries, str]) -> Iterator[Advice]:
    process = " or ".join(_params(config, _process_noise_texts(config)))
    process = f"the process noise ({process})" if process else "the process noise"
    explained = max([1.0, *(found.factor for found in judged.values())])  # one noisy sensor shakes every prediction
    for series, found in judged.items():
        if abs(found.offset_sigmas) > _OFFSET_SIGMAS * max(1.0, found.spread):
            side = "above" if found.offset > 0 else "below"
            yield Advice(
                f"{names[series]} reads {abs(found.offset):.2g} {side} the prediction on average.",
                "Sensors that disagree need an offset, which `fusion calibrate` fits, or a bias state. "
                "A lone sensor does this when the model lacks a rate.",
            )
    if wide := [series for series, found in judged.items() if found.spread > _WIDE * explained]:
        worst = max(judged[series].spread for series in wide)
        yield Advice(
            f"The prediction misses {', '.join(names[series] for series in wide)} by "
            f"{'up to ' * (len(wide) > 1)}{times(worst)} what it expects, and not through scatter.",
            f"The model is too stiff, or the sensor's error wanders. Raise {process}.",
        )
    elif judged and all(found.spread < _NARROW and found.greatest_factor >= _QUIETER for found in judged.values()):
        yield Advice("The predictions are better than the filter expects.", f"Lower {process} to smooth more.")


def _refusals(series: FieldSeries, name: str) -> Iterator[Advice]:
    refused, total = series.refused.count, series.refused.count + series.used.count
    if refused > max(2, _MANY_REFUSED * total):
        yield Advice(
            f"{name} had {refused:,} of {total:,} readings refused ({refused / total:.0%}).",
            "If the red squares are real outliers, that is as it should be. Else it has an offset, or too low a std.",
        )


def _noise_texts(series: FieldSeries) -> list[str | None]:
    matrix = [text for row in series.measurement.R or [] for text in row]
    return [series.observation.std, series.observation.interference, *matrix]


def _process_noise_texts(config: Filter) -> list[str | None]:
    return [use.text for use in uses(config) if use.role == "dynamics" and {"noise", "Q"} & set(use.place[1:3])]


def _params(config: Filter, texts: list[str | None]) -> list[str]:
    names = needs(config, texts).names
    return [name for name in config.params if name in names]
