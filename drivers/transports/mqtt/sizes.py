"""The largest message that a broker takes, where it shows that only by hanging up."""

from collections import deque

_ALWAYS_TAKEN = 200  # bytes
_STRIKES = 2


class SizeLimit:
    """Each message that is the largest so far is followed by a ping, whose answer shows that it was taken."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self.limit: int | None = None
        self.tried = self._taken = _ALWAYS_TAKEN
        self._on_trial: deque[int] = deque()
        self._strikes = 0

    def sent(self, size: int) -> None:
        self.tried = size
        self._on_trial.append(size)

    def answered(self) -> None:
        if self._on_trial:
            self._taken = max(self._taken, self._on_trial.popleft())

    def blames_size(self, hung_up: bool) -> bool:
        """At the end of a connection: whether a message's size is taken for the cause, and the limit lowered."""
        suspect = self._on_trial[-1] if hung_up and self._on_trial else None
        self._on_trial.clear()
        self.tried = self._taken
        self._strikes = self._strikes + 1 if suspect else 0
        if suspect is None or self._strikes < _STRIKES:
            return False
        self.limit = suspect - 1  # no further, though that may take more hang-ups: a state may be only a little smaller
        return True
