"""Brokers with limits, slow links to them, and sessions that last."""

import asyncio
import glob
import json
import ssl

import pytest

from drivers.transports.mqtt import handshake, tls
from drivers.transports.mqtt.copies import Copies
from drivers.transports.settings import TlsSettings
from tests.drivers.transports.test_mqtt import both_versions, collect, complaints, running
from tests.support.broker import Mosquitto, Observer
from tests.support.logs import capture_logs
from tests.support.waiting import async_wait_until as until


def logged(scenario):
    with capture_logs() as logs:
        asyncio.run(scenario(logs))
    return str(complaints(logs))


async def served(handle):
    server = await asyncio.start_server(handle, "127.0.0.1", 0)
    server.url = f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}"
    return server


@pytest.mark.parametrize("protocol", ["auto", "3.1.1"])
@pytest.mark.parametrize(
    "options", [["retain_available false"], ["max_qos 0"], ["retain_available false", "max_qos 0"]]
)
def test_a_will_that_fits(protocol, options):
    async def scenario(logs):
        async with running(broker, protocol=protocol) as client:
            got = collect(client, "a", qos=1)
            client.publish("a", b"1", 1, True)
            await until(lambda: got)
            client._session.wire.close("cut")
            await until(lambda: observer.payloads("status") == [b"will"])

    with Mosquitto(options=options) as broker, Observer(broker, qos=0) as observer:
        text = logged(scenario)
    assert protocol != "auto" or "not supported" in text


@both_versions
def test_no_more_is_asked_for_than_the_config_names_and_each_message_comes_once(protocol, tmp_path):
    plugins = glob.glob("/usr/lib/**/mosquitto_dynamic_security.so")
    if not plugins:
        pytest.skip("Mosquitto refuses subscriptions only through its dynamic security plugin")
    patterns = ["home/+/temperature", "home/kitchen/+"]
    role = {
        "rolename": "r",
        "acls": [{"acltype": "subscribeLiteral", "topic": each, "allow": True} for each in patterns],
    }
    rules = {
        "defaultACLAccess": {"subscribe": False, "publishClientSend": True, "publishClientReceive": True},
        "roles": [role],
        "groups": [{"groupname": "g", "roles": [{"rolename": "r"}]}],
        "anonymousGroup": "g",
    }
    (tmp_path / "rules.json").write_text(json.dumps(rules))
    payloads = [b"1", b"2", b"2", b"2", b"end"]

    async def scenario(logs):
        async with running(broker, protocol=protocol) as client:
            first, second = (collect(client, pattern) for pattern in patterns)
            for payload in payloads:
                client.publish("home/kitchen/temperature", payload)
            await until(lambda: second and second[-1][1] == b"end")
            assert [each[1] for each in first] == [each[1] for each in second] == payloads

    with Mosquitto(options=[f"plugin {plugins[0]}", f"plugin_opt_config_file {tmp_path / 'rules.json'}"]) as broker:
        assert logged(scenario) == "[]"


def test_copies_without_identifiers_are_told_from_repeats():
    copies = Copies()
    copies.expect({"a/+": 0, "+/b": 0})
    sent = [b"1", b"1", b"1", b"1", b"2", b"2"]
    assert [payload for payload in sent if not copies.is_copy(b"a/b", payload, b"")] == [b"1", b"1", b"2"]


@pytest.mark.parametrize("qos", [1, 2])
def test_a_refused_message_is_counted_and_logged(qos):
    async def scenario(logs):
        async with running(broker) as client:
            got = collect(client, "open")
            for topic in ["closed"] * 30 + ["open"]:
                client.publish(topic, b"1", qos)
            await until(lambda: got)
            assert client.dropped == 30

    with Mosquitto(acl="topic readwrite open\ntopic readwrite status\n") as broker:
        assert "Not authorized" in logged(scenario)


def test_a_stated_reason_is_not_blamed_on_the_client_id():
    async def over_quota(reader, writer):
        await reader.read(1000)
        writer.write(b"\x20\x03\0\0\0")
        await asyncio.sleep(0.02)
        writer.write(b"\xe0\x01\x97")
        writer.close()

    async def scenario(logs):
        async with await served(over_quota) as server, running(server, wait=False):
            await until(lambda: "keeps closing" in str(logs))

    text = logged(scenario)
    assert (text.count("Quota exceeded"), "client id" in text) == (3, False)


@both_versions
@pytest.mark.parametrize("qos", [0, 1])
def test_states_flow_past_announcements_that_are_too_large(protocol, qos):
    async def scenario(logs):
        async with running(broker, wait=False, protocol=protocol) as client:
            client.on_connect.append(
                lambda: [client.publish("big", bytes(size), qos, True) for size in (2000, 2100, 2200)]
            )
            client.on_connect.append(lambda: client.publish("state", bytes(1400), qos))
            await until(lambda: observer.payloads("state") and client.connected)

    with Mosquitto(options=["max_packet_size 1500"]) as broker, Observer(broker) as observer:
        text = logged(scenario)
    assert "bytes" in text and "client id" not in text


def test_a_slow_link_keeps_mqtt_5_and_sets_off_no_will(broker, observer, monkeypatch):
    monkeypatch.setattr(handshake, "TRIAL_SECONDS", 0.2)

    async def relay(reader, writer):
        while data := await reader.read(4096):
            asyncio.get_running_loop().call_later(0.2, writer.write, data)
        asyncio.get_running_loop().call_later(0.21, writer.close)

    async def slow(reader, writer):
        far_reader, far_writer = await asyncio.open_connection(broker.host, broker.port)
        await asyncio.gather(relay(reader, far_writer), relay(far_reader, writer), return_exceptions=True)

    async def scenario(logs):
        async with await served(slow) as server, running(server) as client:
            client.publish("status", b"online")
            assert await until(lambda: observer.payloads("status")) == [b"online"]
            assert logs[0]["protocol"] == "5"

    assert logged(scenario) == "[]"


def test_a_broker_that_meets_mqtt_5_with_silence_is_not_waited_for(monkeypatch):
    monkeypatch.setattr(handshake, "TRIAL_SECONDS", 0.05)
    monkeypatch.setattr(handshake, "CONNECT_TIMEOUT", 1000)

    async def old_broker(reader, writer):
        if (await reader.readexactly(9))[8] == 4:
            writer.write(b"\x20\x02\0\0")
        await reader.read()
        writer.close()

    async def scenario(logs):
        async with await served(old_broker) as server, running(server):
            assert logs[0]["protocol"] == "3.1.1"

    logged(scenario)


@both_versions
@pytest.mark.parametrize(("session", "kept"), [(60, [b"away"]), (0, [])])
def test_a_lasting_session_keeps_what_was_sent_meanwhile(broker, observer, protocol, session, kept):
    async def visit():
        async with running(broker, wait=False, protocol=protocol, session=session) as client:
            got = []
            leave = client.subscribe("in/+", lambda *message: got.append(message), qos=1)
            client.on_connect.append(lambda: client.publish("in/a", b"here", 1))
            await until(lambda: got and got[-1][1] == b"here")
            leave()  # as a daemon does when it stops
            await client.close()
            return [each[1] for each in got[:-1]]

    asyncio.run(visit())
    observer.publish("in/a", b"away", qos=1).wait_for_publish()
    assert asyncio.run(visit()) == kept


def test_certificates_are_checked_alike_on_every_python(monkeypatch):
    def as_in_3_13(cafile):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
        return context

    here = tls.context_for(TlsSettings())
    monkeypatch.setattr(ssl, "create_default_context", as_in_3_13)
    assert tls.context_for(TlsSettings()).verify_flags == here.verify_flags
    assert (here.verify_flags & ssl.VERIFY_X509_STRICT, here.verify_mode) == (0, ssl.CERT_REQUIRED)
