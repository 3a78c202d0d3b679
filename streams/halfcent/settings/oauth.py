"""The OAUTHBEARER token that all of a process's connections share, renewed before it expires."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from functools import partial

from halfcent.settings.model import Settings
from halfcent.settings.token_sources import Token, fetch_token

log = logging.getLogger(__name__)

_LIFETIME_SHARE_FRESH = 0.5
_LIFETIME_SHARE_USABLE = 0.95
_UNKNOWN_LIFETIME_FRESH_SECONDS = 60
_FETCH_GAP_SECONDS = 1
_RENEWAL_WAIT_SECONDS = 0.5

_caches: dict[tuple[str | None, ...], "TokenCache"] = {}
_recent: deque[str] = deque(maxlen=8)


class TokenCache:
    """Thread-safe. One fetch runs at a time, and a slow one holds up no login that has a token."""

    def __init__(
        self, fetch: Callable[[], Token], clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._fetch = fetch
        self._clock = clock
        self._changed = threading.Condition()
        self._token = ""
        self._fetched_at = self._renew_at = self._usable_until = -math.inf
        self._is_fetching = False
        self._failure: Exception | None = None

    def token(self) -> str:
        """May block. Raises the last fetch's error only once no usable token is left."""
        with self._changed:
            if not self._is_fetching and self._clock() >= self._renew_at:
                self._is_fetching = True
                threading.Thread(target=self._renew, name="oauth", daemon=True).start()
                self._changed.wait_for(lambda: not self._is_fetching, _RENEWAL_WAIT_SECONDS)
            self._changed.wait_for(lambda: self._is_usable() or not self._is_fetching)
            if self._failure and not self._is_usable():
                raise self._failure.with_traceback(None)
            return self._token

    def note_refusal(self) -> None:
        """A broker refused the token, so the next login takes a new one."""
        with self._changed:
            self._usable_until = min(self._usable_until, self._fetched_at + _FETCH_GAP_SECONDS)
            if not self._failure:
                self._renew_at = min(self._renew_at, self._usable_until)

    def _is_usable(self) -> bool:
        return self._clock() < self._usable_until

    def _renew(self) -> None:
        outcome: Token | Exception
        try:
            outcome = self._fetch()
        except Exception as error:
            outcome = error
        with self._changed:
            if isinstance(outcome, Token):
                self._keep(outcome)
            else:
                if self._token and str(outcome) != str(self._failure):
                    log.warning("The login token was not renewed: %s", outcome)
                self._failure, self._renew_at = outcome, self._clock() + _FETCH_GAP_SECONDS
            self._is_fetching = False
            self._changed.notify_all()

    def _keep(self, token: Token) -> None:
        if token.seconds_left is None:
            fresh, usable = float(_UNKNOWN_LIFETIME_FRESH_SECONDS), math.inf  # until it is refused
        else:
            fresh = token.seconds_left * _LIFETIME_SHARE_FRESH
            usable = token.seconds_left * _LIFETIME_SHARE_USABLE
        # One that looks expired is still tried: this machine's clock may be what is wrong.
        self._fetched_at = now = self._clock()
        self._renew_at = now + max(fresh, _FETCH_GAP_SECONDS)
        self._usable_until = now + max(usable, _FETCH_GAP_SECONDS)
        self._token, self._failure = token.text, None
        _recent.append(token.text)


def tokens_for(settings: Settings) -> TokenCache:
    source = (
        settings.oauth_token_command,
        settings.oauth_token_url,
        settings.oauth_client_id,
        settings.oauth_client_secret,
        settings.oauth_scope,
    )
    return _caches.setdefault(source, TokenCache(partial(fetch_token, settings)))


def without_tokens(text: str) -> str:
    for token in _recent.copy():
        text = text.replace(token, "***")
    return text
