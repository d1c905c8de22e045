"""`fusion replay`"""

import gc
import os
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import click

from fusion.cli.common import config_argument, input_errors, player_for, progress_bar, stored_input
from fusion.offline.logs import LogInput
from fusion.offline.replay import Replay
from fusion.offline.writers import WRITERS, Send, json_lines
from fusion.timeline.plan import Plan, load_plan

if TYPE_CHECKING:
    from fusion.offline.report.collect import Collector

_BUFFER_BYTES = 1 << 16


@click.command()
@config_argument
@stored_input
@click.option("--output", "-o", type=click.Path(path_type=Path, dir_okay=False), help="Write a .jsonl or .csv file.")
@click.option("--smooth", is_flag=True, help="Estimate every state from the whole recording, past and future.")
@click.option(
    "--solver",
    type=click.Choice(["rts", "tridiagonal"]),
    default="rts",
    help="For --smooth: a Rauch-Tung-Striebel pass (the default), or one least-squares solve. They agree.",
)
@click.option(
    "--report",
    metavar="FILE.html",
    type=click.Path(path_type=Path, dir_okay=False),
    help="Also write a page with plots and advice on the noise.",
)
def replay(
    config: Path,
    recordings: Sequence[str],
    inputs: list[LogInput],
    output: Path | None,
    smooth: bool,
    solver: str,
    report: Path | None,
) -> None:
    """Run the filters over log files or a recording, and print one state message for each frame."""
    plan = load_plan(config)
    _check_destination("--output", output, tuple(WRITERS), inputs)
    _check_destination("--report", report, (".html", ".htm"), inputs)
    show_bar = bool(output) or not sys.stdout.isatty()
    with input_errors():
        run = Replay(plan, player_for(plan, recordings, inputs))
        collector = _collector(run) if report else None
        gc.freeze()  # the garbage collector need not walk the loaded program again and again
        with _sender(plan, output) as send:
            if smooth:
                _smoothed(run, solver, send, collector, show_bar)
            else:
                _filtered(run, send, collector, show_bar)
    for line in run.summary():
        click.echo(line, err=True)
    if report and collector:
        from fusion.offline.report.page import render

        logs = [word for entry in inputs for word in ("--input", f"{entry.sensor}={entry.path}")]
        report.write_text(render(collector, [str(config), *logs, *recordings]), encoding="utf-8", errors="replace")
        click.echo(f"wrote {report}", err=True)


def _check_destination(option: str, path: Path | None, suffixes: Sequence[str], inputs: list[LogInput]) -> None:
    if path is None:
        return
    if path.suffix.lower() not in suffixes:
        raise click.BadParameter(f"the name should end in {' or '.join(suffixes)}", param_hint=option)
    if not path.parent.is_dir():
        raise click.BadParameter(f"there is no directory {path.parent}", param_hint=option)
    if path.exists() and any(entry.path.exists() and path.samefile(entry.path) for entry in inputs):
        raise click.BadParameter("that would overwrite an input", param_hint=option)


def _collector(run: Replay) -> "Collector":
    from fusion.offline.report.collect import Collector

    return Collector(run)


def _filtered(run: Replay, send: Send, collector: "Collector | None", show_bar: bool) -> None:
    run.send_messages(send)
    if collector:
        collector.listen()
    with progress_bar("Replaying", show_bar) as progress:
        run.run(progress)


def _smoothed(run: Replay, solver: str, send: Send, collector: "Collector | None", show_bar: bool) -> None:
    from fusion.offline.smooth import SmoothedReplay

    smoothed = SmoothedReplay(run, solver)
    with progress_bar("Smoothing", show_bar) as progress:
        run.run(lambda share: progress(share / 5))
        estimates = smoothed.estimates(lambda share: progress((1 + 4 * share) / 5))
    if collector:
        collector.take_smoothed(smoothed.steps, estimates)
    for message in smoothed.messages(estimates):
        send(message)


@contextmanager
def _sender(plan: Plan, output: Path | None) -> Iterator[Send]:
    writer = WRITERS[output.suffix.lower()] if output else json_lines
    with _destination(output) as file, writer(file, plan) as send:
        yield send


@contextmanager
def _destination(output: Path | None) -> Iterator[BinaryIO]:
    """An earlier result is replaced only once the replay has succeeded."""
    if output is None or not output.is_file():
        with open(output or sys.stdout.fileno(), "wb", _BUFFER_BYTES, closefd=bool(output)) as file:
            yield file
        return
    target = output.resolve()
    partial = target.with_name(f".{target.name}.{os.getpid()}")
    try:
        with partial.open("wb", _BUFFER_BYTES) as file:
            shutil.copymode(target, partial)
            yield file
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
