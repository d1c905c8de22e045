"""A function that starts in Python, and goes on as native code once it has been called often and is compiled."""

import threading
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

from fusion.native.tape import Tape

if TYPE_CHECKING:
    from fusion.native.libraries import Libraries

CALLS_BEFORE_COMPILING = 200

Function = Callable[..., Any]


def _ignore(failure: str) -> None:
    pass


report: Callable[[str], None] = _ignore
"""Is told, from any thread, of each function that changes over (an empty text) or cannot (the reason)."""


@cache
def _libraries() -> "Libraries":
    from fusion.native.libraries import Libraries

    return Libraries()


class Changeover:
    """For one traced program, and all the functions that bind it to values of its params."""

    def __init__(self, tape: Tape, refused: type[Exception]) -> None:
        self.failure = ""
        self.settled = threading.Event()
        """Set when its functions have changed over, or there is a `failure`."""
        self._packed, self._refused = tape.packed(), refused
        self._calls = 0
        self._native: Callable[[Sequence[float], Function], Function] | None = None
        self._waiting: WeakKeyDictionary[Function, tuple[Sequence[float], Function]] = WeakKeyDictionary()
        self._lock = threading.Lock()

    def function(self, params: Sequence[float], in_python: Function) -> Function:
        """What to call in place of `in_python`."""

        def counted(*arguments: Any) -> Any:
            self._calls += 1
            if self._calls >= CALLS_BEFORE_COMPILING:
                self.begin()
            return in_python(*arguments)

        with self._lock:
            if self.settled.is_set():
                return self._native(params, in_python) if self._native else in_python
            # Callers keep what they are given. A partial can be pointed elsewhere later, and costs no Python frame.
            handle = partial(counted if self._packed else in_python)
            self._waiting[handle] = params, in_python
        return handle

    def begin(self) -> None:
        """Take the code from the cache, or have it compiled. It does not wait for the compiler."""
        with self._lock:
            packed, self._packed = self._packed, b""
            if not packed:
                return
            for handle, (_, in_python) in self._waiting.items():
                _point(handle, in_python)
        from fusion.native import bridge, source
        from fusion.native.compiler import Failed

        try:
            if not bridge.IS_POSSIBLE:
                raise Failed("this build of Python is not supported")
            libraries = _libraries()
        except Failed as failure:
            self._settle(str(failure))
            return
        tape = Tape.unpacked(packed)
        kernel = source.kernel(tape)
        instructions, needed = bridge.Bridge(tape, kernel), [libraries.get(bridge.SOURCE), libraries.get(kernel.source)]

        def loaded() -> None:
            codes = [library.code for library in needed if library.code]
            if len(codes) == len(needed):
                self._native = lambda params, in_python: instructions.function(codes, params, in_python, self._refused)
            self._settle(needed[0].failure or needed[1].failure)

        needed[0].then(lambda: needed[1].then(loaded))

    def _settle(self, failure: str) -> None:
        with self._lock:
            for handle, (params, in_python) in self._waiting.items() if self._native else ():
                _point(handle, self._native(params, in_python))  # type: ignore[misc]
            self._waiting.clear()
            self.failure = failure
            self.settled.set()
        report(failure)


def _point(handle: Any, function: Function) -> None:
    handle.__setstate__((function, (), None, None))
