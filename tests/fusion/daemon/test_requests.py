"""Control over MQTT."""

import json

import pytest

from tests.support.daemon import Daemon, newest

STATE, HEALTH, STATUS = "fusion/t/f/state", "fusion/t/health", "fusion/t/status"


def ask(observer, command, payload):
    topic = f"fusion/t/response/{command}"
    before = len(observer.payloads(topic))
    observer.publish(f"fusion/t/request/{command}", payload)
    return json.loads(observer.wait_for(topic, before + 1)[-1])


def test_each_request_is_carried_out_and_answered(tmp_path, config, observer):
    def fuse(z):
        before = len(observer.payloads(STATE))
        observer.publish("in", {"z": z})
        return json.loads(observer.wait_for(STATE, before + 1)[-1])

    observer.publish("fusion/t/request/disable", {"sensor": "s"}, qos=1, retain=True).wait_for_publish()
    with Daemon(tmp_path, {**config, "control": True}) as daemon:
        daemon.wait_logged("a retained request is ignored")
        fuse(1)
        assert ask(observer, "param", {"id": 7, "params": {"q": 0}}) == {"ok": True, "id": 7}
        assert ask(observer, "set", {"filter": "f", "state": {"x": 50}, "std": {"x": 1}})["ok"]
        assert fuse(52)["state"]["x"] == pytest.approx(51, abs=1e-9)
        assert ask(observer, "reset", {})["ok"]
        assert (fuse(-30)["state"]["x"], fuse(-30)["resets"]) == (pytest.approx(-30), 1)
        assert ask(observer, "disable", {"sensor": "s"})["ok"]
        observer.publish("in", {"z": 0})
        entry = newest(observer, HEALTH, lambda health: health["sensors"]["s"]["refused"])["sensors"]["s"]
        assert (entry["status"], entry["refused"]) == ("disabled", {"disabled": 1})
        assert ask(observer, "enable", {"sensor": "s"})["ok"]
        for command, payload, words in [
            ("rest", {}, "did you mean 'reset'"),
            ("reset", "[", "JSON object"),
            ("reset", {"filter": "g"}, "unknown filter"),
            ("reset", {"fliter": "f"}, "did you mean 'filter'"),
            ("set", {"state": {"y": 1}}, "unknown state"),
            ("set", {"state": {"x": "much"}}, "a number"),
            ("set", {"state": {"x": 1e300}}, "cannot go on"),
            ("param", {"params": {"r": 1}}, "unknown param"),
            ("enable", {}, "missing key 'sensor'"),
        ]:
            response = ask(observer, command, payload)
            assert (response["ok"], words in response["error"]) == (False, True), response
        assert fuse(-30)["std"]["x"] == pytest.approx(3**-0.5)


def test_control_is_off_by_default(tmp_path, config, observer):
    with Daemon(tmp_path, config):
        observer.wait_for(STATUS)
        observer.publish("fusion/t/request/disable", {"sensor": "s"})
        observer.publish("in", {"z": 1})
        observer.wait_for(STATE)
    assert not observer.payloads("fusion/t/response/#")
