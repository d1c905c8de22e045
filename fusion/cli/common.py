"""Arguments and behaviour that several commands share."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

import click

from drivers.files import FileError
from fusion.offline.logs import LogInput, inputs_in
from fusion.offline.replay import LogPlayer, Player, Progress, ReplayError
from fusion.timeline.plan import Plan

_BAR_AFTER = 1.0  # seconds; shorter work needs no bar

config_argument = click.argument("config", type=click.Path(path_type=Path))


def _log_inputs(ctx: click.Context, param: click.Parameter, values: Sequence[str]) -> list[LogInput]:
    inputs = []
    for value in values:
        sensor, _, path = value.partition("=")
        if not path:
            raise click.BadParameter(f"{value!r} should be SENSOR=FILE")
        inputs.append(LogInput(sensor, Path(path).expanduser()))
    return inputs


input_option = click.option(
    "--input",
    "-i",
    "inputs",
    metavar="SENSOR=FILE",
    multiple=True,
    callback=_log_inputs,
    help="A log of one sensor. Repeat it for more.",
)


def stored_input(command: Callable[..., Any]) -> Callable[..., Any]:
    """Adds the parameters `recordings` and `inputs`, for `player_for`."""
    return click.argument("recordings", metavar="[RECORDING]...", nargs=-1)(input_option(command))


def player_for(plan: Plan, recordings: Sequence[str], inputs: Sequence[LogInput]) -> Player:
    # `--input a=a.csv b=b.csv` leaves the second pair among the recordings.
    pairs = [text for text in recordings if text.partition("=")[0] in plan.config.sensors and "=" in text]
    inputs = [*inputs, *(LogInput(sensor, Path(path)) for text in pairs for sensor, _, path in [text.partition("=")])]
    logs = {Path(text): inputs_in(Path(text), plan.config) for text in recordings if text not in pairs}
    inputs, paths = [*inputs, *chain(*logs.values())], [path for path, found in logs.items() if not found]
    if bool(paths) == bool(inputs):
        raise click.UsageError("give either --input SENSOR=FILE or a RECORDING that the daemon made")
    if inputs:
        return LogPlayer(plan, inputs)
    from fusion.offline.recordings import RecordingPlayer

    return RecordingPlayer(plan, paths)


@contextmanager
def input_errors() -> Iterator[None]:
    """Turns a fault in the user's files into a message and exit status 1."""
    try:
        yield
    except (FileError, ReplayError) as error:
        raise click.ClickException(str(error)) from None


@contextmanager
def progress_bar(label: str, wanted: bool = True) -> Iterator[Progress]:
    """A bar on standard error, if that is a terminal and the work lasts."""
    started = time.monotonic()
    show: list[Progress] = []
    with ExitStack() as stack:

        def progress(share: float) -> None:
            if not show and wanted and time.monotonic() - started > _BAR_AFTER and sys.stderr.isatty():
                from rich.console import Console
                from rich.progress import Progress as Bar

                bar = stack.enter_context(Bar(console=Console(stderr=True), transient=True, redirect_stdout=False))
                task = bar.add_task(label, total=1.0)
                show.append(lambda share: bar.update(task, completed=share))
            for update in show:
                update(share)

        yield progress
