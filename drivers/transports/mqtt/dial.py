"""The blocking part of connecting: the password, certificates, DNS, TCP and TLS. It runs in a thread."""

import os
import socket
import ssl
from pathlib import Path
from typing import NamedTuple

from drivers.transports.reconnect import connect_tcp, explain
from drivers.transports.settings import SERVICE_PASSWORD_FILE, BrokerSettings, TlsSettings

CREDENTIAL = "mqtt-password"
MAX_PASSWORD_BYTES = 65_535
UNSENT_BYTES = 65_536

NO_PASSWORD = "cannot read the broker password"
UNREACHABLE = "cannot reach the broker"
TLS_FAILED = "TLS with the broker failed"


class ConnectError(Exception):
    """An attempt failed. `event` is the kind of failure; `reason` is the cause and the mend, with no secret."""

    def __init__(self, event: str, reason: str) -> None:
        super().__init__(event, reason)
        self.event = event
        self.reason = reason


class Line(NamedTuple):
    connection: socket.socket
    password: bytes | None

    def close(self) -> None:
        self.connection.close()

    def __repr__(self) -> str:
        return f"Line({self.connection})"


def dial(settings: BrokerSettings) -> Line:
    password = read_password(settings)
    context = _tls_context(settings.tls or TlsSettings()) if settings.secure else None
    try:
        connection = connect_tcp(settings.host, settings.port)
    except OSError as error:
        raise ConnectError(UNREACHABLE, f"{explain(error)}; check that it runs, and mqtt.url") from None
    # Megabytes of stale states would otherwise wait in the kernel, where newer ones cannot replace them.
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, UNSENT_BYTES)
    if context:
        try:
            connection = context.wrap_socket(connection, server_hostname=settings.host)
        except ssl.SSLCertVerificationError as error:
            mend = "check tls.ca, the host name in mqtt.url and this host's clock"
            raise ConnectError(TLS_FAILED, f"its certificate is not trusted ({error.verify_message}); {mend}") from None
        except OSError as error:
            raise ConnectError(TLS_FAILED, f"{explain(error)}; check that the port speaks TLS, and tls.cert") from None
        finally:
            if not isinstance(connection, ssl.SSLSocket):
                connection.close()
    connection.setblocking(False)
    return Line(connection, password)


def read_password(settings: BrokerSettings) -> bytes | None:
    if settings.password_env:
        if settings.password_env not in os.environ:
            # The name is left out: it may be the password itself, under the wrong key.
            raise ConnectError(NO_PASSWORD, "the variable that password_env names is not set")
        return os.fsencode(os.environ[settings.password_env])
    if settings.password_file:
        return _read_secret(Path(settings.password_file))
    directory = os.environ.get("CREDENTIALS_DIRECTORY")
    if settings.username and directory and os.path.exists(Path(directory, CREDENTIAL)):
        return _read_secret(Path(directory, CREDENTIAL)) or None  # the unit's stand-in for an absent one is empty
    return None


def _read_secret(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(MAX_PASSWORD_BYTES).rstrip(b"\r\n")
    except OSError as error:
        mend = "it must be a file this user can read"
        if str(path) == SERVICE_PASSWORD_FILE and isinstance(error, PermissionError):
            mend = "run this with sudo, or join the group fusion: sudo usermod -aG fusion $USER, and log in again"
        raise ConnectError(NO_PASSWORD, f"{path}: {explain(error)}; {mend}") from None


def _tls_context(tls: TlsSettings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=tls.ca)
    except OSError as error:
        raise ConnectError("cannot load tls.ca", f"{tls.ca}: {explain(error)}; give a readable PEM file") from None
    # Stated, because the defaults changed with Python 3.13, whose strict checks refuse many a home-made authority.
    context.verify_flags = ssl.VERIFY_X509_TRUSTED_FIRST | ssl.VERIFY_X509_PARTIAL_CHAIN
    if tls.cert:
        try:
            context.load_cert_chain(tls.cert, tls.key, password="")  # with no password, OpenSSL would prompt
        except OSError as error:
            mend = "give readable PEM files that belong together, with the key unencrypted"
            files = " or ".join(str(path) for path in (tls.cert, tls.key) if path)
            raise ConnectError("cannot load tls.cert and tls.key", f"{files}: {explain(error)}; {mend}") from None
    return context
