"""`fusion init`"""

import asyncio
import re
import shutil
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import click

from drivers.transports import list_serial_ports
from drivers.transports.settings import BrokerSettings
from drivers.transports.topics import check_pattern
from fusion.cli.broker import broker_options, broker_settings
from fusion.config.errors import suggest
from fusion.config.examples import description_of, shipped_configs
from fusion.daemon.logs import configure_logging
from fusion.onboarding.init import InitError
from fusion.onboarding.init.compose import Transport, compose
from fusion.onboarding.init.listen import BAUD_RATES, listen_to_port, listen_to_topic
from fusion.onboarding.init.survey import survey
from fusion.onboarding.init.telling import account, next_steps
from fusion.onboarding.text import printable
from fusion.timeline.plan import parse_plan


class _Origin(NamedTuple):
    """Where the config comes from; one of them is given."""

    example: str | None = None
    port: str | None = None
    topic: str | None = None


@click.command()
@click.argument("file", type=click.Path(path_type=Path, dir_okay=False), default="fusion.yaml")
@click.option("--from", "example", metavar="NAME", help="Copy a shipped config.")
@click.option("--serial", "port", metavar="PORT", help="Listen to a serial port.")
@click.option("--baud", type=click.IntRange(1, 20_000_000), metavar="N", help="Its rate. By default it is found.")
@click.option("--topic", metavar="TOPIC", help="Listen to an MQTT topic. With a +, each device gets its own filter.")
@click.option(
    "--seconds",
    type=click.FloatRange(0, 86_400, min_open=True),
    metavar="N",
    default=5.0,
    help="How long to listen; 5 by default.",
)
@click.option("--list", "listing", is_flag=True, help="List the serial ports and the shipped configs.")
@click.option("--force", is_flag=True, help="Overwrite FILE if it exists.")
@broker_options
def init(
    file: Path,
    example: str | None,
    port: str | None,
    baud: int | None,
    topic: str | None,
    seconds: float,
    listing: bool,
    force: bool,
    **access: str | None,
) -> None:
    """Write a starting config to FILE (fusion.yaml): a shipped one, or one made by listening to a sensor.

    On a terminal and without options, it asks. Keep the sensor still while it listens, so that it measures the noise.
    """
    if listing:
        click.echo("\n".join(_listing()))
        return
    origin = _Origin(example, port, topic)
    asking = not any(origin) and sys.stdin.isatty()
    if sum(map(bool, origin)) != 1 and not asking:
        raise click.UsageError("give one of --from NAME, --serial PORT and --topic TOPIC; --list shows the choices")
    if not file.parent.is_dir():
        raise click.BadParameter(f"there is no directory {file.parent}", param_hint="FILE")
    if (file.exists() or file.is_symlink()) and not force:
        if not asking:
            raise click.ClickException(f"{file} exists; name another file, or overwrite it with --force")
        force = click.confirm(f"{file} exists. Overwrite it?", abort=True)
    if asking:
        origin = _ask(access)
    if baud and not origin.port:
        raise click.UsageError("--baud goes with --serial")
    if origin.example and any(access.values()):
        raise click.UsageError("--from copies a config as it is; set its broker in the copy")
    if origin.example:
        text = _example(origin.example)
    else:
        broker = broker_settings(access) if origin.topic or any(access.values()) else None
        text = _from_sensor(origin, baud, broker, seconds, _name_for(file))
    config = parse_plan(text, str(file)).config
    with file.open("w" if force else "x", encoding="utf-8") as written:
        written.write(text)
    click.echo("\n".join(next_steps(config, str(file), heard=not origin.example)))


def _from_sensor(origin: _Origin, baud: int | None, broker: BrokerSettings | None, seconds: float, name: str) -> str:
    def say(text: str) -> None:
        click.echo(printable(text, 400), err=True)

    configure_logging("error")
    transport: Transport
    try:
        if origin.topic and broker:
            transport = {"mqtt": {"topic": _checked_topic(origin.topic)}}
            capture = asyncio.run(listen_to_topic(broker, origin.topic, seconds, say))
        else:
            port = _stable_name(origin.port or "")
            baud, capture = asyncio.run(listen_to_port(port, [baud] if baud else BAUD_RATES, seconds, say))
            transport = {"serial": {"port": port, "baud": baud}}
        found = survey(capture, origin.topic)
    except InitError as error:
        raise click.ClickException(printable(str(error), 800)) from None
    click.echo("\n".join(account(found)))
    return compose(found, name, transport, broker)


def _checked_topic(topic: str) -> str:
    try:
        return check_pattern(topic)
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint="--topic") from None


def _stable_name(port: str) -> str:
    """/dev/ttyUSB0 may be another device after the next boot."""
    path = Path(port).absolute()
    if not port.isprintable():
        raise click.BadParameter("the name has a control character", param_hint="--serial")
    same = (name for name, _ in list_serial_ports() if Path(name).resolve() == path)
    return next(same, str(path))


def _example(name: str) -> str:
    examples, stem = shipped_configs(), name.removesuffix(".yaml")
    if stem not in examples:
        raise click.BadParameter(f"there is no shipped config {name!r}{suggest(stem, examples)}", param_hint="--from")
    return examples[stem].read_text(encoding="utf-8")


def _name_for(file: Path) -> str:
    name = re.sub(r"[^A-Za-z0-9_-]+", "-", file.stem).strip("-")[:64]
    return name if name not in ("", "fusion", "config") else "default"


def _listing() -> Iterator[str]:
    yield "Serial ports (--serial PORT):"
    yield from _table(_ports()) or ["  none found"]
    yield "\nShipped configs (--from NAME):"
    yield from _table(_examples())


def _ports() -> dict[str, str]:
    return {name: printable(description) for name, description in list_serial_ports()}


def _examples() -> dict[str, str]:
    return {name: description_of(path) for name, path in shipped_configs().items()}


def _table(entries: dict[str, str], numbered: bool = False) -> list[str]:
    width, columns = max(map(len, entries), default=0), max(shutil.get_terminal_size().columns - 1, 40)
    lines = []
    for number, (name, description) in enumerate(entries.items(), 1):
        start = f"{f'{number:>3}' * numbered}  {printable(name):<{width}}  "
        if len(start) > columns // 2:
            lines.append(start.rstrip())
            start = " " * 9
        lines += textwrap.wrap(description, columns, initial_indent=start, subsequent_indent=" " * len(start))
    return lines


def _choose(question: str, entries: dict[str, str], or_path: bool = False) -> str:
    click.echo("\n".join([question, *_table(entries, numbered=True)]))
    choices = {str(number): name for number, name in enumerate(entries, 1)} | {name: name for name in entries}
    while True:
        answer: str = click.prompt("Number or path" if or_path else "Number", default="1").strip()
        if answer in choices or (or_path and "/" in answer):
            return choices.get(answer, answer)
        click.echo(f"Give a number from 1 to {len(entries)}.")


def _ask(access: dict[str, str | None]) -> _Origin:
    ways = {"serial": "listen to a serial port", "topic": "listen to an MQTT topic", "example": "copy a shipped config"}
    way = _choose("Where should the config come from?", ways)
    if way == "example":
        return _Origin(example=_choose("Which one?", _examples()))
    if way == "topic":
        access["broker"] = access["broker"] or click.prompt("Broker", default=BrokerSettings().url)
        return _Origin(topic=click.prompt("Topic"))
    ports = _ports()
    return _Origin(port=_choose("Which port?", ports, or_path=True) if ports else click.prompt("No port found. Path"))
