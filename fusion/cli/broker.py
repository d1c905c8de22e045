"""The options that say how to reach a broker, and where to serve what it says."""

import re
from collections.abc import Callable
from typing import Any

import click
from pydantic import ValidationError

from drivers.transports.settings import BrokerSettings

_OPTIONS = {
    "--broker": ("URL", "The broker: mqtt://HOST:PORT, mqtts://HOST:PORT or HOST. By default this host."),
    "--username": ("USER", "The user to log in to the broker as."),
    "--password-file": ("FILE", "A file that holds the password."),
    "--password-env": ("NAME", "An environment variable that holds the password."),
    "--ca": ("FILE", "TLS: the authority to trust, as PEM."),
    "--cert": ("FILE", "TLS: the client certificate."),
    "--key": ("FILE", "TLS: its key."),
}


def _web_address(ctx: click.Context, param: click.Parameter, text: str | None) -> tuple[str, int] | None:
    if text is None:
        return None
    found = re.fullmatch(r"(?:\[([0-9a-fA-F:]+)\]:|([\w.-]+):)?([0-9]{1,5})", text)
    if not found or int(found[3]) > 65_535:
        raise click.BadParameter("give a port such as 8080, or 0.0.0.0:8080 to let other machines in")
    return found[1] or found[2] or "127.0.0.1", int(found[3])


web_option = click.option(
    "--web",
    metavar="[HOST:]PORT",
    callback=_web_address,
    help="Serve a live page for a browser: to this machine, or with 0.0.0.0:PORT to the network.",
)


def broker_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """The command takes them as `**access`, for `broker_settings`."""
    for flag, (metavar, text) in reversed(_OPTIONS.items()):
        command = click.option(flag, metavar=metavar, help=text)(command)
    return command


def broker_settings(access: dict[str, str | None], base: BrokerSettings | None = None) -> BrokerSettings:
    """The options, laid over a config's `mqtt` block."""
    given = {name: value for name, value in access.items() if value is not None}
    if base and not given.keys() & {"broker", "username"}:  # the service's password is for that broker and user alone
        base = base.for_visitor()
    block = base.model_dump(exclude_unset=True, exclude_none=True) if base else {}
    tls = {name: given.pop(name) for name in ("ca", "cert", "key") if name in given}
    if (url := given.pop("broker", None)) is not None:
        block["url"] = url if "://" in url else f"{'mqtts' if tls or 'tls' in block else 'mqtt'}://{url}"
        if block["url"].startswith("mqtt://"):
            block.pop("tls", None)
    if tls:
        block["tls"] = block.get("tls", {}) | tls
    if given.keys() & {"password_file", "password_env"}:
        block = {name: value for name, value in block.items() if not name.startswith("password_")}
    try:
        return BrokerSettings.model_validate(block | given)
    except ValidationError as error:
        raise click.UsageError(error.errors()[0]["msg"].removeprefix("Value error, ")) from None
