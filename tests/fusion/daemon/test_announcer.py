"""What Home Assistant is sent, and when."""

import json
import re

import jinja2
import pytest

from tests.support.daemon import Daemon, newest
from tests.support.waiting import wait_until

DISCOVERY, STATE = "homeassistant/device/+/config", "fusion/t/f/state"


@pytest.fixture
def announced(config):
    config["sensors"]["tag"] = {"mqtt": {"topic": "tags/+"}, "format": "json", "key": {"wildcard": 1}}
    config["filters"]["g"] = json.loads(json.dumps(config["filters"]["f"]).replace('"s"', '"tag"'))
    return config | {"homeassistant": True}


def wait_available(observer, place, word):
    wait_until(lambda: observer.payloads(f"fusion/t/{place}/availability")[-1:] == [word], what=f"{place} {word}")


def test_the_value_is_sent_again_when_either_side_restarts(tmp_path, announced, observer):
    daemon = Daemon(tmp_path, announced, STATE_DIRECTORY=tmp_path)
    with daemon:
        wait_available(observer, "f", b"offline")
        observer.publish("in", {"z": 21.5})
        observer.publish("tags/Anna's {{ tag }}", {"z": 3})
        devices = observer.wait_for(DISCOVERY, 2)
        observer.wait_for("fusion/t/g/+/state", 2)  # the first came before its announcement
        newest(observer, "fusion/t/health", lambda health: health["sensors"]["s"]["used"])
        shown = {}
        for entity in (entity for device in devices for entity in json.loads(device)["components"].values()):
            template = jinja2.Template(entity["value_template"], undefined=jinja2.StrictUndefined)
            shown[entity["name"]] = template.render(value_json=observer.json(entity["state_topic"])[-1])
            assert shown[entity["name"]] in entity.get("options", [shown[entity["name"]]])
        assert (len(shown), shown["f x"], shown["x"]) == (10, "21.5", "3.0")
        assert all(re.fullmatch(r"[\w-]+", m.topic.split("/")[2]) for m in observer.messages if "/device/" in m.topic)
        observer.messages.clear()
        observer.publish("homeassistant/status", "online")
        assert observer.wait_for(DISCOVERY, 2) == devices
        assert newest(observer, STATE)["state"] == {"x": pytest.approx(21.5)}
        daemon.stop()
    observer.messages.clear()
    with daemon:
        assert newest(observer, STATE)["state"] == {"x": pytest.approx(21.5)}
        assert observer.payloads("fusion/t/f/availability") == [b"online"]


def test_silence_makes_it_unavailable_and_a_reload_removes_what_is_gone(tmp_path, announced, observer):
    def components():
        return [json.loads(each)["components"] for each in observer.payloads(DISCOVERY) if b'"name":"t"' in each]

    announced["sensors"]["s"]["timeout"] = 1
    announced["filters"]["g"] |= {"fleet": {"expire": 1}, "publish": {"retain": True}}
    with Daemon(tmp_path, announced) as daemon:
        observer.wait_for(DISCOVERY)
        observer.publish("in", {"z": 1})
        observer.publish("tags/a", {"z": 1})
        for word in (b"online", b"offline"):
            wait_available(observer, "f", word)
            wait_available(observer, "g/a", word)
        assert b"" not in observer.payloads(DISCOVERY)
        observer.publish("tags/b", {"z": 1})
        wait_available(observer, "g/b", b"online")
        announced["filters"]["renamed"] = announced["filters"].pop("f")
        daemon.reload(announced)
        wait_until(lambda: observer.payloads(DISCOVERY).count(b"") == 2 and len(components()) == 4)
        wait_until(lambda: observer.payloads("fusion/t/g/b/state")[-1] == b"")
    first, second, removal, last = components()
    assert {name for name, entry in removal.items() if entry == {"platform": "sensor"}} == first.keys() - second.keys()
    assert (len(first.keys() - second.keys()), last) == (3, second)
