"""Getting one OAUTHBEARER token, from a token server or from a command."""

import base64
import http.client
import os
import re
import signal
import ssl
import subprocess
import urllib.error
import urllib.request
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import quote_plus, urlencode

import msgspec

from halfcent.clock import now_ms
from halfcent.errors import HalfcentError, LoginRefusedError, UnreachableError, shown
from halfcent.settings.model import Settings

_SERVER_SECONDS_MAX = 10
_COMMAND_SECONDS_MAX = 30
_ANSWER_BYTES_MAX = 1024 * 1024
_TRY_LATER = (408, 429)
_TOKEN = re.compile(r"[!-~]+")


class Token(NamedTuple):
    text: str
    seconds_left: float | None


class _Grant(msgspec.Struct):
    access_token: str
    expires_in: float | None = None


class _Refusal(msgspec.Struct):
    error: str = ""
    error_description: str = ""


class _Claims(msgspec.Struct):
    exp: float


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, *_: object, **__: object) -> None:
        """The secret goes to the configured address alone."""


def fetch_token(settings: Settings) -> Token:
    """Blocks. Only an UnreachableError is worth waiting out."""
    if settings.oauth_token_command:
        text = _from_command(settings.oauth_token_command)
        return Token(text, _seconds_left(text))
    grant = _from_server(settings)
    return Token(grant.access_token, grant.expires_in or _seconds_left(grant.access_token))


def _seconds_left(token: str) -> float | None:
    """Give None for a token that is not a JWT with an expiry."""
    try:
        claims = base64.urlsafe_b64decode(token.split(".")[1] + "==")
        return msgspec.json.decode(claims, type=_Claims).exp - now_ms() / 1000
    except (IndexError, ValueError, msgspec.DecodeError):
        return None


def _from_command(command: str) -> str:
    # No message quotes the command or its output: either may hold a secret.
    with subprocess.Popen(
        command,
        shell=True,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        errors="replace",
        start_new_session=True,  # so that a timeout ends the shell's children too
    ) as process:
        try:
            output, complaint = process.communicate(timeout=_COMMAND_SECONDS_MAX)
        except subprocess.TimeoutExpired:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            raise HalfcentError(
                f"oauth_token_command did not end within {_COMMAND_SECONDS_MAX} s; "
                "run it by hand to see what it waits for"
            ) from None
    if process.returncode:
        said = "".join(f": {shown(line, 300)}" for line in complaint.strip().splitlines()[-1:])
        raise HalfcentError(
            f"oauth_token_command failed with exit status {process.returncode}{said}; "
            "run it by hand, and correct it"
        )
    if not _TOKEN.fullmatch(token := output.strip()):
        raise HalfcentError(
            f"oauth_token_command printed {'more than a token' if token else 'nothing'}; "
            "it must print the token alone, on one line"
        )
    return token


def _from_server(settings: Settings) -> _Grant:
    where = f"the token server at {settings.oauth_token_url}"
    try:
        status, body = _post(settings)
    except (OSError, http.client.HTTPException) as error:
        cause = error.reason if isinstance(error, urllib.error.URLError) else error
        if isinstance(cause, ssl.SSLCertVerificationError):
            raise HalfcentError(
                f"the certificate of {where} is not trusted ({cause.verify_message}); "
                "check oauth_token_url and tls_ca_file"
            ) from None
        raise UnreachableError(f"cannot reach {where}: {cause}. Check oauth_token_url.") from None
    if status >= 500 or status in _TRY_LATER:
        raise UnreachableError(f"{where} gives no token for now: it answered {status}.")
    if status in (400, 401, 403):
        raise LoginRefusedError(
            f"{where} refused the client {settings.oauth_client_id} ({status}"
            f"{_reason(settings, body)}); check oauth_client_id, oauth_client_secret and "
            "oauth_scope"
        )
    with suppress(msgspec.DecodeError, UnicodeDecodeError):
        # Not strict, because some servers write expires_in as a string.
        grant = msgspec.json.decode(body, type=_Grant, strict=False)
        if status == 200 and _TOKEN.fullmatch(grant.access_token):
            return grant
    raise HalfcentError(
        f"{where} answered {status} with no access_token; "
        "check that oauth_token_url is its token endpoint"
    )


def _post(settings: Settings) -> tuple[int, bytes]:
    """Ask for a client credentials grant, as in RFC 6749 sections 2.3.1 and 4.4."""
    form = {"grant_type": "client_credentials"}
    if settings.oauth_scope:
        form["scope"] = settings.oauth_scope
    pair = (settings.oauth_client_id, settings.oauth_client_secret)
    login = base64.b64encode(":".join(quote_plus(part or "") for part in pair).encode()).decode()
    headers = {"Authorization": f"Basic {login}", "Accept": "application/json"}
    url = settings.oauth_token_url or ""
    handlers: list[urllib.request.BaseHandler] = [_NoRedirects()]
    if url.startswith("https"):
        context = ssl.create_default_context()
        if settings.tls_ca_file:
            context.load_verify_locations(settings.tls_ca_file)
        handlers.append(urllib.request.HTTPSHandler(context=context))
    request = urllib.request.Request(url, urlencode(form).encode(), headers)
    try:
        response = urllib.request.build_opener(*handlers).open(request, timeout=_SERVER_SECONDS_MAX)
    except urllib.error.HTTPError as error:
        response = error
    with response:
        return response.status, response.read(_ANSWER_BYTES_MAX)


def _reason(settings: Settings, body: bytes) -> str:
    try:
        refusal = msgspec.json.decode(body, type=_Refusal)
    except (msgspec.DecodeError, UnicodeDecodeError):
        return ""
    words = ": ".join(filter(None, (refusal.error, refusal.error_description)))
    if secret := settings.oauth_client_secret:
        words = words.replace(secret, "***").replace(quote_plus(secret), "***")
    return words and f", {shown(words, 300)}"
