"""Every change to aiokafka's connections. They hold for all of its clients, Faust's among them."""

import asyncio
import logging
import time
from typing import Any

from aiokafka import conn, errors
from aiokafka.protocol.admin import SaslAuthenticateRequest
from aiokafka.protocol.metadata import MetadataRequest

log = logging.getLogger(__name__)

_SESSION_SHARE_USED = 0.8
_THROTTLE_LOG_SECONDS = 600
# Kafka holds a new quota against the ten seconds before it was set, so a throttle can last for
# hours. Raising the quota does not end it: only a new connection is judged afresh.
_THROTTLE_SECONDS_MAX = 30


class Connection(conn.AIOKafkaConnection):  # type: ignore[misc]
    """Waits out a quota's throttle, retires before its login ends, and creates no topic."""

    throttled_until = 0.0
    _is_throttled_too_long = False
    _retires_at = float("inf")
    _throttle_logged_at = -float("inf")

    def connected(self) -> bool:
        """A broker drops a connection whose login has ended, so the client opens another first."""
        if time.monotonic() >= self._retires_at and not self._loop.is_closed():
            self._retires_at, self._on_close_cb = -1, None
            self._loop.call_later(self._request_timeout, self.close)  # answers may be on their way
            return False
        return bool(super().connected())

    async def send(self, request: Any, expect_response: bool = True) -> Any:
        if isinstance(request, MetadataRequest):
            request._allow_auto_topic_creation = False
        # The broker reads nothing from a throttled connection, so a request would only time out.
        while (seconds := self.throttled_until - time.monotonic()) > 0:
            await asyncio.sleep(seconds)
        if self._is_throttled_too_long:
            self.close()  # the request fails unsent, and the client tries it on a new connection
        response = await super().send(request, expect_response)
        if throttle_ms := getattr(response, "throttle_time_ms", 0):
            self._note_throttle(throttle_ms / 1000, type(request).__name__)
        if isinstance(request, SaslAuthenticateRequest):
            self._note_login(response)
        return response

    def _note_throttle(self, seconds: float, request: str) -> None:
        now = time.monotonic()
        self.throttled_until = now + min(seconds, _THROTTLE_SECONDS_MAX)
        self._is_throttled_too_long = seconds > _THROTTLE_SECONDS_MAX
        if now - Connection._throttle_logged_at > _THROTTLE_LOG_SECONDS:
            Connection._throttle_logged_at = now
            quota = {"FetchRequest": "consumer_byte_rate", "ProduceRequest": "producer_byte_rate"}
            log.warning(
                "Kafka throttles client %s, which slows it and loses nothing. To go faster, raise "
                "the quota %s.",
                self._client_id,
                quota.get(request, "request_percentage"),
            )

    def _note_login(self, response: Any) -> None:
        if self._sasl_mechanism == "OAUTHBEARER" and response.sasl_auth_bytes:
            # A refused token comes back as a challenge, which aiokafka takes for success.
            self._sasl_oauth_token_provider.note_refusal()
            raise errors.SaslAuthenticationFailed(response.sasl_auth_bytes.decode(errors="replace"))
        if lifetime_ms := getattr(response, "session_lifetime_ms", 0):
            self._retires_at = time.monotonic() + lifetime_ms / 1000 * _SESSION_SHARE_USED


def install() -> None:
    conn.AIOKafkaConnection = Connection


def throttled_until(client: Any) -> float:
    """Give the time, on the monotonic clock, when the last throttle of a client ends."""
    return max((c.throttled_until for c in client._conns.values()), default=0.0)
