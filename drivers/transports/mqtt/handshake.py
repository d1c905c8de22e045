"""From settings to a session that the broker has accepted, or to the reason why not."""

import asyncio
from typing import Any

from drivers.log import log
from drivers.transports.mqtt.dial import dial
from drivers.transports.mqtt.failures import TLS_FAILED, ConnectError
from drivers.transports.mqtt.session import Events, Session, Will
from drivers.transports.reconnect import CONNECT_TIMEOUT, explain, in_thread
from drivers.transports.settings import PASSWORD_MEND, BrokerSettings

LOGIN_CODES = (0x86, 0x87)  # bad user name or password; not authorised
NO_RETAIN, NO_QOS = 0x9A, 0x9B
TRIAL_SECONDS = 1.0


class _HandshakeError(ConnectError):
    """The broker was reached, and might accept another will, or another version of the protocol."""

    def __init__(self, event: str, reason: str, code: int | None = None, hung_up: bool = False) -> None:
        super().__init__(event, reason)
        self.code, self.hung_up = code, hung_up


async def connect(settings: BrokerSettings, client_id: str, will: Will | None, events: Events) -> Session:
    handshake = _Handshake(settings, client_id, events)
    try:
        return await handshake.with_fitting_will(settings.protocol != "3.1.1", will)
    except _HandshakeError as error:  # brokers without MQTT 5 refuse it, hang up or stay silent
        if settings.protocol != "auto":
            raise
        stated = error
    try:
        return await handshake.with_fitting_will(False, will)
    except _HandshakeError as error:
        raise (stated if stated.code and not error.code else error) from None


class _Handshake:
    def __init__(self, settings: BrokerSettings, client_id: str, events: Events) -> None:
        self._settings, self._client_id, self._events = settings, client_id, events

    async def with_fitting_will(self, version5: bool, will: Will | None) -> Session:
        """MQTT 5 says what it cannot do for a will. A 3.1.1 broker hangs up, so there each lesser will is tried."""
        lesser = [will._replace(qos=0), will._replace(retain=False), will._replace(qos=0, retain=False)] if will else []
        reasons = []
        while True:
            try:
                session = await self._attempt(version5, will)
            except _HandshakeError as error:
                if will and error.code == NO_RETAIN and will.retain:
                    will = will._replace(retain=False)
                elif will and error.code == NO_QOS and will.qos:
                    will = will._replace(qos=0)
                elif lesser and error.hung_up and not version5:
                    will = lesser.pop(0)
                else:
                    raise
                reasons.append(error.reason if error.code else "it hung up")
                continue
            if will and reasons:
                reason = ", ".join(dict.fromkeys(reasons))
                log.warning("the broker takes only a lesser will", reason=reason, qos=will.qos, retained=will.retain)
            return session

    async def _attempt(self, version5: bool, will: Will | None) -> Session:
        session = await self._open(self._settings, self._client_id, version5, will)
        try:
            if version5 and self._settings.protocol == "auto" and not await _settled(session, TRIAL_SECONDS):
                await self._wait_unless_ignored(session)
            else:
                await _settled(session, CONNECT_TIMEOUT)
            _check_answer(session, self._settings)
        except BaseException:
            _withdraw(session)
            raise
        return session

    async def _open(self, settings: BrokerSettings, client_id: str, version5: bool, will: Will | None) -> Session:
        try:
            line = await in_thread(lambda: dial(settings))
        except (OSError, RuntimeError) as error:  # out of descriptors or threads
            raise ConnectError("cannot open a connection", explain(error)) from None
        session = Session(line, version5, self._events)
        try:
            session.log_in(settings, client_id, will)
        except BaseException:
            session.wire.close("the login failed")
            raise
        return session

    async def _wait_unless_ignored(self, session: Session) -> None:
        """Some brokers, amqtt for one, meet MQTT 5 with silence, and some links are slow.

        It is the broker if a later login in 3.1.1, under another id and with no will, is answered first.
        """

        async def overtaken() -> None:
            try:
                probe = await self._open(
                    self._settings.model_copy(update={"session": 0}), f"{self._client_id}-3", False, None
                )
            except ConnectError:
                await asyncio.Future()
                raise
            try:
                await asyncio.shield(probe.answer)
            finally:
                _withdraw(probe)

        probing = asyncio.create_task(overtaken())
        try:
            await _settled(session, CONNECT_TIMEOUT, probing)
        finally:
            probing.cancel()


async def _settled(session: Session, seconds: float, *others: asyncio.Future[Any]) -> bool:
    outcomes: list[asyncio.Future[Any]] = [session.answer, session.wire.ended, *others]
    done, _ = await asyncio.wait(outcomes, timeout=seconds, return_when=asyncio.FIRST_COMPLETED)
    return bool(done)


def _withdraw(session: Session) -> None:
    """The login may yet be accepted, and then a bare hang-up would set off the will."""
    if session.wire.open:
        session.log_out()
    session.wire.close("the login failed")


def _check_answer(session: Session, settings: BrokerSettings) -> None:
    if session.answer.done():
        answer = session.answer.result()
        if answer.value in LOGIN_CODES:
            mend = "check mqtt.username and the password"
            if not session.has_password:
                mend = f"no password was sent: {PASSWORD_MEND}" if settings.username else "no mqtt.username was sent"
            raise ConnectError("the broker refused the login", f"{answer}; {mend}")
        if answer.is_failure:
            raise _HandshakeError("the broker refused the connection", str(answer), code=answer.value)
        return
    cause, hung_up = (
        session.wire.ended.result() if session.wire.ended.done() else "timed out",
        session.wire.closed_by_broker,
    )
    if settings.secure and hung_up:
        mend = "it may want a client certificate: check tls.cert and tls.key"
        raise _HandshakeError(TLS_FAILED, f"{cause}; {mend}", hung_up=hung_up)
    mend = "check the port, mqtt.protocol, and whether it needs mqtts://"
    raise _HandshakeError("the broker did not answer", f"{cause}; {mend}", hung_up=hung_up)
