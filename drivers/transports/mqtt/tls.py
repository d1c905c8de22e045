"""TLS with the broker. It is imported only for one that speaks it."""

import socket
import ssl

from drivers.transports.mqtt.failures import TLS_FAILED, ConnectError
from drivers.transports.reconnect import explain
from drivers.transports.settings import TlsSettings

WOULD_BLOCK = (ssl.SSLWantReadError, ssl.SSLWantWriteError)


def secured(connection: socket.socket, context: ssl.SSLContext, host: str) -> ssl.SSLSocket:
    """It takes the connection over, whether or not it succeeds."""
    try:
        return context.wrap_socket(connection, server_hostname=host)
    except ssl.SSLCertVerificationError as error:
        mend = "check tls.ca, the host name in mqtt.url and this host's clock"
        raise ConnectError(TLS_FAILED, f"its certificate is not trusted ({error.verify_message}); {mend}") from None
    except OSError as error:
        raise ConnectError(TLS_FAILED, f"{explain(error)}; check that the port speaks TLS, and tls.cert") from None
    finally:
        connection.close()  # a wrapped socket has been detached, and is not affected


def context_for(tls: TlsSettings) -> ssl.SSLContext:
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
