import asyncio
import contextlib
import glob
import json
import time

import pytest

from drivers.limits import MAX_MQTT_BACKLOG, MAX_MQTT_PACKET_BYTES
from drivers.transports.mqtt import MqttClient
from drivers.transports.settings import BrokerSettings
from tests.support.broker import Certificates, Mosquitto, Observer
from tests.support.logs import capture_logs
from tests.support.waiting import async_wait_until as until

both_versions = pytest.mark.parametrize("protocol", ["3.1.1", "5"])


@contextlib.asynccontextmanager
async def running(broker, wait=True, **settings):
    client = MqttClient(BrokerSettings(url=broker.url, **settings), "tested", ("status", b"will"))
    task = asyncio.create_task(client.run())
    try:
        await until(lambda: client.connected or not wait)
        yield client
    finally:
        await client.close(0.5)
        await task


def collect(client, pattern, **options):
    got = []
    client.subscribe(pattern, lambda *message: got.append(message), **options)
    return got


def complaints(logs):
    return [line for line in logs if line["log_level"] != "info"]


@both_versions
@pytest.mark.parametrize("qos", [0, 1, 2])
def test_a_burst_over_tls_arrives_whole_and_in_order(protocol, qos):
    payloads = [b"%d" % n * (n % 90) for n in range(1500)]

    async def scenario(broker, files):
        tls = {"ca": files.ca, "cert": files.cert, "key": files.key}
        async with running(broker, protocol=protocol, tls=tls) as client:
            got = collect(client, "a/+", qos=qos)
            for payload in payloads:
                client.publish("a/b", payload, qos)
            await until(lambda: len(got) >= len(payloads))
            assert got == [("a/b", payload, False) for payload in payloads]

    with Mosquitto(client_certificates=True, options=["max_queued_messages 0"]) as broker:
        asyncio.run(scenario(broker, broker.certificates))


@both_versions
def test_overlaps_retained_oversized_and_failing_callbacks(broker, observer, protocol):
    observer.publish("a/b/c", b"old", qos=1, retain=True).wait_for_publish()

    async def scenario():
        async with running(broker, protocol=protocol) as client:
            oversized = []
            first = collect(client, "a/+/c", on_oversize=oversized.append)
            second = collect(client, "a/b/+")
            stop = client.subscribe("a/b/c", lambda *_: 1 / 0)
            await until(lambda: second)
            for payload in (bytes(3 * MAX_MQTT_PACKET_BYTES), b"new", b"end"):
                observer.publish("a/b/c", payload)
            await until(lambda: second[-1][1] == b"end")
            stop()
            assert first == second == [("a/b/c", b"old", True), ("a/b/c", b"new", False), ("a/b/c", b"end", False)]
            assert oversized == ["a/b/c"]

    asyncio.run(scenario())


@both_versions
def test_an_absent_broker_gets_the_newest_state_and_a_bounded_backlog(broker, protocol):
    async def scenario():
        broker.stop()
        async with running(broker, wait=False, protocol=protocol) as client:
            states, backlog = collect(client, "state"), collect(client, "log")
            for n in range(MAX_MQTT_BACKLOG + 50):
                client.publish("state", b"%d" % n)
                client.publish("log", b"%d" % n, qos=1)
            await until(lambda: client.problem)
            broker.start()
            await until(lambda: len(backlog) >= MAX_MQTT_BACKLOG and states)
            assert [int(each[1]) for each in backlog] == list(range(50, MAX_MQTT_BACKLOG + 50))
            assert [int(each[1]) for each in states] == [MAX_MQTT_BACKLOG + 49]
            assert client.dropped == MAX_MQTT_BACKLOG + 49 + 50
            client.on_connect.append(lambda: client.publish("state", b"online"))
            broker.restart()
            await until(lambda: states[-1][1] == b"online")

    asyncio.run(scenario())


def test_a_frozen_broker_is_noticed_and_gets_the_newest_state_on_thawing(broker, observer):
    async def scenario():
        async with running(broker) as client:
            broker.freeze()
            await until(lambda: client.publish("state", b"early") or client.dropped)
            for n in range(5000):
                client.publish("state", b"%d" % n)
            broker.thaw()
            await until(lambda: b"4999" in observer.payloads("state"))
            assert set(observer.payloads("state")) == {b"early", b"4999"}

    asyncio.run(scenario())


@pytest.mark.parametrize(("frozen", "last"), [(False, b"offline"), (True, b"will")])
def test_close_flushes_or_leaves_the_will(broker, observer, frozen, last):
    async def scenario():
        async with running(broker) as client:
            if frozen:
                broker.freeze()
            client.publish("status", b"offline", qos=1, retain=True)
            await client.close(0.2 if frozen else 10)

    asyncio.run(scenario())
    broker.thaw()
    asyncio.run(until(lambda: observer.payloads("status")[-1:] == [last]))


def test_a_flood_is_shed_and_spares_a_quiet_topic(broker):
    async def scenario(sender):
        async with running(broker) as client:
            used, shed = [], []

            def slow(topic, payload, _retained):
                time.sleep(0.005)
                used.append((topic, payload))

            client.subscribe("in/+", slow, on_shed=lambda topic, count: shed.extend([topic] * count))
            client.publish("in/ready", b"")
            await until(lambda: used)
            for n in range(900):
                sender.publish("in/quiet" if n % 100 == 0 else "in/flood", b"%d" % n)
            await until(lambda: len(used) + len(shed) == 901)
            assert set(shed) == {"in/flood"}
            assert used[-1] == ("in/flood", b"899")

    with Observer(broker, topic=None) as sender:
        asyncio.run(scenario(sender))


def one_complaint(broker, **settings):
    async def scenario():
        async with running(broker, wait=False, **settings) as client:
            await until(lambda: client.problem)
            await asyncio.sleep(0.4)  # room for two more attempts, which must stay silent

    with capture_logs() as logs:
        asyncio.run(scenario())
    (line,) = complaints(logs)
    return str(line)


@both_versions
def test_passwords(protocol, tmp_path, monkeypatch):
    async def log_in(broker):
        async with running(broker, protocol=protocol, username="pi") as client:
            assert client.connected

    monkeypatch.setenv("WORD", "hunter2")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    (tmp_path / "mqtt-password").write_text("right\n")
    with Mosquitto(passwords={"pi": "right"}) as broker:
        line = one_complaint(broker, protocol=protocol, username="pi", password_env="WORD")
        assert "refused the login" in line and "hunter2" not in line
        assert "cannot read" in one_complaint(broker, username="pi", password_file=str(tmp_path / "absent"))
        asyncio.run(log_in(broker))


def test_bad_certificates(tmp_path):
    with Mosquitto(client_certificates=True) as broker:
        assert "not trusted" in one_complaint(broker, tls={"ca": Certificates(tmp_path).ca})
        assert "tls.cert" in one_complaint(broker, tls={"ca": broker.certificates.ca})


@both_versions
def test_a_client_id_in_use_twice_is_named(broker, protocol):
    async def scenario(logs):
        async with running(broker, protocol=protocol):
            with Observer(broker, topic=None, client_id="tested"):
                await until(lambda: "in use twice" in str(logs))

    with capture_logs() as logs:
        asyncio.run(scenario(logs))
    assert str(logs).count("in use twice") == 1


@both_versions
def test_a_refused_subscription_is_logged(protocol, tmp_path):
    plugins = glob.glob("/usr/lib/**/mosquitto_dynamic_security.so")
    if not plugins:
        pytest.skip("Mosquitto refuses subscriptions only through its dynamic security plugin")
    rules = tmp_path / "rules.json"
    rules.write_text(json.dumps({"defaultACLAccess": {"subscribe": False, "publishClientSend": True}}))

    async def scenario(broker, logs):
        async with running(broker, protocol=protocol) as client:
            collect(client, "private/#")
            await until(lambda: complaints(logs))

    with Mosquitto(options=[f"plugin {plugins[0]}", f"plugin_opt_config_file {rules}"]) as b, capture_logs() as logs:
        asyncio.run(scenario(b, logs))
    (line,) = complaints(logs)
    assert "private/#" in line["reason"]


def test_auto_falls_back_to_3_1_1():
    versions = []

    async def old_broker(reader, writer):
        versions.append((await reader.readexactly(9))[8])
        writer.write(b"\x20\x02\x00" + bytes([versions[-1] != 4]))
        await reader.read()
        writer.close()

    async def scenario():
        async with await asyncio.start_server(old_broker, "127.0.0.1", 0) as server:
            server.url = f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}"
            async with running(server):
                assert versions == [5, 4]

    asyncio.run(scenario())
