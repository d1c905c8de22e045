"""A recording that the daemon made, played through the engine as it came."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import orjson

from fusion.offline.replay import PROGRESS_EVERY, Progress, ReplayError
from fusion.sensing.sources import Source
from fusion.storage.recording import Entry, UnreadableRecording, numbered_files, read_recording
from fusion.timeline.control import BadRequest, carry_out
from fusion.timeline.engine import Engine
from fusion.timeline.events import apply_event
from fusion.timeline.plan import Plan
from fusion.timeline.snapshot import restore


class RecordingPlayer:
    """Each path is one file, or a directory of them."""

    def __init__(self, plan: Plan, paths: Sequence[Path]) -> None:
        self._files: list[Path] = []
        for path in paths:
            found = (numbered_files(path, plan.config.name) or numbered_files(path)) if path.is_dir() else [(0, path)]
            if not found:
                raise ReplayError(f"{path} holds no recordings")
            self._files += [file for _, file in found]
        self._position: tuple[str, int] | None = None

    def play(self, engine: Engine, progress: Progress) -> None:
        total, done = sum(path.stat().st_size for path in self._files) or 1, 0
        for path in self._files:
            with path.open("rb") as file:
                try:
                    for count, entry in enumerate(read_recording(file)):
                        self._play(engine, entry)
                        if not count % PROGRESS_EVERY:
                            progress((done + file.tell()) / total)
                except (UnreadableRecording, orjson.JSONDecodeError) as error:
                    raise ReplayError(f"{path}: {error}") from None
                done += file.tell()

    def _play(self, engine: Engine, entry: Entry) -> None:
        time, data, sensor, topic = entry
        if sensor is not None:
            if sensor in engine.sources:
                engine.intake.receive(sensor, data, time, topic)
            return
        event = orjson.loads(data)
        # The config may not be the one that was recorded with, and then a request may no longer apply.
        with suppress(BadRequest):
            if event["type"] in ("open", "reload"):
                self._resume(engine, event, time)
            else:
                apply_event(engine, event, time)

    def _resume(self, engine: Engine, event: dict[str, Any], now: int) -> None:
        if event["type"] == "open":
            previous, self._position = self._position, (event["run"], event["part"])
            if event["continues"] and previous == (event["run"], event["part"] - 1):
                return
            engine.forget_devices()
            engine.intake.resume(event["streams"])
        engine.intake.skew = event["skew"]
        for source in engine.sources.values():
            source.enabled = True
        for running in engine.filters.values():
            running.retune(running.config.params)
        for command, arguments in event["overrides"]:
            with suppress(BadRequest):
                carry_out(engine, command, arguments, now)
        restore(engine, event["filters"], event["taken"])

    def found(self, source: Source) -> set[str]:
        return {name for decoder in source.decoders.values() for name in decoder.seen}
