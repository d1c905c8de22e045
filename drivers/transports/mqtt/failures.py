"""Why a connection to the broker was not made."""

NO_PASSWORD = "cannot read the broker password"
UNREACHABLE = "cannot reach the broker"
TLS_FAILED = "TLS with the broker failed"


class ConnectError(Exception):
    """An attempt failed. `event` is the kind of failure; `reason` is the cause and the mend, with no secret."""

    def __init__(self, event: str, reason: str) -> None:
        super().__init__(event, reason)
        self.event = event
        self.reason = reason
