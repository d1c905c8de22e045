"""A config as a recording holds it: all that a replay needs, and no secret, since recordings get passed around.

It is the parsed data and not the text, because a comment may hold anything.
"""

import io
import json
from typing import Any

from ruamel.yaml import YAML

from fusion.config.document import Document
from fusion.timeline.plan import Plan, make_plan

_WITHHELD = "not recorded"
_PREAMBLE = "# From a recording, which holds no comments, no login to the broker, and nothing that links `send`.\n"


def pack_config(plan: Plan) -> bytes:
    data = dict(plan.document.data)
    if plan.config.mqtt:
        data["mqtt"] = {"url": plan.config.mqtt.url}  # which cannot hold a login
    data["sensors"] = {
        name: {key: _without_sent_text(block) for key, block in sensor.items()}
        for name, sensor in data["sensors"].items()
    }
    return json.dumps({"config": data, "files": plan.files}).encode()


def _without_sent_text(block: Any) -> Any:
    """What a link sends on opening may be a login."""
    is_link = isinstance(block, dict) and block.get("send") and isinstance(block["send"], str | list | int | float)
    return block | {"send": _WITHHELD} if is_link else block


def unpack_config(packed: bytes, source: str) -> Plan:
    """Raises `ConfigError`; or `ValueError`, if it is damaged."""
    match json.loads(packed):
        case {"config": dict(data), "files": dict(files)}:
            yaml, text = YAML(), io.StringIO()
            yaml.width = 4096
            yaml.dump(data, text)
            return make_plan(Document(_PREAMBLE + text.getvalue(), source), files)
    raise ValueError("it is no config")
