"""The report as one HTML page that loads nothing and runs nothing."""

import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from html import escape

from drivers.reading import SECOND
from fusion.drawing import style_sheet
from fusion.drawing.order import leading
from fusion.drawing.svg import Axis, time_axis
from fusion.offline.report import charts
from fusion.offline.report.advice import advise, tune_command
from fusion.offline.report.collect import MAX_KEYS_SHOWN, Collector, TrackRecord

MAX_CHARTS = 24
"""Of states, and of fields, for one track."""
_DATES = (946_684_800, 4_102_444_800)  # other times are a counter's, not the calendar's
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"


def render(collectors: Sequence[Collector], arguments: Sequence[str]) -> str:
    """There is a collector for each config that was replayed. `arguments` are the config and the input as they were
    given, for the commands that the page suggests."""
    title = escape(f"{collectors[-1].replay.engine.plan.config.name}: replay report")
    parts = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f'<meta name="viewport" content="width=device-width, initial-scale=1"><title>{title}</title>'
        f"<style>{style_sheet()}</style></head><body>"
    ]
    for number, collector in enumerate(collectors, 1):
        parts.append(f"<h1>{title}{f', config {number} of {len(collectors)}' * (len(collectors) > 1)}</h1>")
        parts += _replay(collector, arguments)
    return "\n".join([*parts, "</body></html>\n"])


def _replay(collector: Collector, arguments: Sequence[str]) -> Iterator[str]:
    engine, records = collector.replay.engine, collector.records()
    times = [band.rows[[0, -1], 0] for record in records for band in record.states.bands.values() if band.count]
    time = time_axis(min((t[0] for t in times), default=0.0), max((t[1] for t in times), default=0.0))
    yield f'<p class="note">{_summary(collector, time)}<br>{escape(" ".join(arguments))}</p>'
    yield "<h2>Advice</h2>"
    for name in engine.filters:
        yield from _advice(collector, name, [record for record in records if record.filter.name == name], arguments)
    yield from _sensors(collector)
    for record in records:
        yield from _figures(record, time, collector.smoothed)


def _summary(collector: Collector, time: Axis) -> str:
    frames = sum(source.received for source in collector.replay.engine.sources.values())
    start = ((collector.origin or 0) + collector.replay.engine.intake.skew) / SECOND
    dated = _DATES[0] < start < _DATES[1]
    began = f" from {datetime.fromtimestamp(start, UTC):%Y-%m-%d %H:%M:%S} UTC" if dated else ""
    return f"{frames:,} frames over {time.high - time.low:,.1f} s{began}"


def _advice(collector: Collector, name: str, records: list[TrackRecord], arguments: Sequence[str]) -> Iterator[str]:
    several = len(collector.replay.engine.filters) > 1
    if several:
        yield f"<h3>{escape(name)}</h3>"
    if not records:
        yield "<p>This filter never started: no frame reached it, or none had the fields that its start needs.</p>"
        return
    yield '<ul class="advice">'
    for record in records:
        key = "" if record.key is None else f"{record.key}: "
        for finding, mend, fine in advise(record):
            yield f'<li class="{"fine" if fine else "mend"}"><b>{escape(key + finding)}</b> {_with_code(mend)}</li>'
    yield "</ul>"
    if name in collector.left_out:
        yield f'<p class="note">Only the first {MAX_KEYS_SHOWN} keys of this fleet are judged and drawn.</p>'
    if command := tune_command(records[0], arguments, qualified=several):
        yield f"<p>To fit the noise to this data:</p><pre>{escape(command)}</pre>"
    elif records[0].filter.estimator.has_covariance:
        yield "<p>To have <code>fusion tune</code> fit a noise, give it a name under <code>params</code>.</p>"


def _with_code(text: str) -> str:
    return re.sub(r"`([^`]+)`", r"<code>\1</code>", escape(text))


def _sensors(collector: Collector) -> Iterator[str]:
    yield "<h2>Sensors</h2><table><tr><th>Sensor<th>Received<th>Used<th>Refused<th>Why"
    for source in collector.replay.engine.sources.values():
        reasons = ", ".join(f"{reason} {count:,}" for reason, count in sorted(source.refused.items()))
        counts = "".join(f"<td>{count:,}" for count in (source.received, source.used, sum(source.refused.values())))
        yield f"<tr><td>{escape(source.name)}{counts}<td>{escape(reasons)}"
    yield "</table>"


def _figures(record: TrackRecord, time: Axis, smoothed: bool) -> Iterator[str]:
    title = escape(record.filter.name if record.key is None else f"{record.filter.name} / {record.key}")
    states = leading(record.states.bands)
    fields = [series for entry in record.fields for series in entry if series.used.count or series.refused.count]
    yield f"<h2>{title}: {'smoothed ' * smoothed}estimate</h2>"
    if any(band.thinned for band in record.states.bands.values()):
        yield '<p class="note">The dots are the highest and lowest of each short stretch, and a sample of the rest.</p>'
    yield charts.track_chart(record)
    yield from (charts.state_chart(record, name, time) for name in states[:MAX_CHARTS])
    if fields:
        yield f"<h2>{title}: readings against predictions</h2>"
        yield (
            '<p class="note">A prediction is made before its reading is seen, and its band includes the sensor\'s '
            "noise. The innovation is the reading less the prediction. Points beyond a plot lie on its edge.</p>"
        )
    for series in fields[:MAX_CHARTS]:
        yield charts.field_chart(series, time)
        yield charts.innovation_chart(series, time)
    if max(len(states), len(fields)) > MAX_CHARTS:
        yield f'<p class="note">Only the first {MAX_CHARTS} states and fields are drawn.</p>'
