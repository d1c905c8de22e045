"""Control over MQTT: each request is answered."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import orjson

from drivers.limits import MAX_FRAME_BYTES
from drivers.log import log
from fusion.config.schema import Config
from fusion.daemon.inlet import Inlet
from fusion.timeline.control import BadRequest

if TYPE_CHECKING:
    from drivers.transports.mqtt import MqttClient


def answer_requests(config: Config, client: "MqttClient", inlet: Inlet) -> Callable[[], None]:
    """Returns the function that stops it."""

    def on_request(topic: str, payload: bytes, retained: bool) -> None:
        command = topic.rpartition("/")[2]
        if retained:  # it would be carried out again at every connection
            log.warning("a retained request is ignored; send it without the retain flag", command=command)
            return
        response: dict[str, Any] = {"ok": True}
        try:
            arguments = _arguments(payload)
            if isinstance(identity := arguments.pop("id", None), str | int | float):
                response["id"] = identity
            inlet.apply({"type": "request", "command": command, "arguments": arguments})
            log.info("request carried out", command=command, arguments=arguments)
        except BadRequest as error:
            response |= {"ok": False, "error": str(error)}
        client.publish(config.topic("response", command), orjson.dumps(response), 1)

    return client.subscribe(config.topic("request", "+"), on_request, 1)


def _arguments(payload: bytes) -> dict[str, Any]:
    if len(payload) > MAX_FRAME_BYTES:
        raise BadRequest(f"the request is over the limit of {MAX_FRAME_BYTES} bytes")
    try:
        arguments = orjson.loads(payload)
    except orjson.JSONDecodeError:
        arguments = None
    if not isinstance(arguments, dict):
        # An empty payload is also how a retained request is cleared, so it must not count as one.
        raise BadRequest('the payload must be a JSON object, such as {"filter": "NAME"} or {}')
    return arguments
