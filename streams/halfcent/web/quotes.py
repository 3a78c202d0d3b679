"""`POST /api/quote`: what one event would settle at."""

import asyncio
from functools import partial

import msgspec
from aiohttp import web

from halfcent.decoding.registry.framing import is_framed
from halfcent.library.quotes import Quoter
from halfcent.policies.rulebook import Rulebook
from halfcent.records.rejection import Code, Rejected
from halfcent.records.transaction import RECORD_BYTES_MAX
from halfcent.settings.adapter import Adapt
from halfcent.web.ration import Busy, Ration

# A client that retries at once would otherwise spend the worker's time on refusals.
_BUSY_PAUSE_SECONDS = 1

# Raw members keep the metadata as it was written, and integers beyond 64 bits.
_decode_members = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode


class Quotes:
    def __init__(self, rulebook: Rulebook, adapt: Adapt | None) -> None:
        # A copy: a rulebook caches plans, and which kinds of warning the worker has logged.
        self._quoter = Quoter(Rulebook(rulebook.terms), None, adapt)
        mapping = rulebook.terms.input
        self._header_names = [name for name in (mapping.id_header, mapping.account_header) if name]
        self._ration = Ration()

    async def answer(self, request: web.Request) -> web.Response:
        headers = {
            name: request.headers[name].encode(errors="surrogateescape")
            for name in self._header_names
            if name in request.headers
        }
        try:
            self._ration.require_room()
            if (body := await _body_of(request)) is None:
                message = f"record: it is over {RECORD_BYTES_MAX} bytes; send a smaller one"
                return _refusal(413, Code.TOO_LARGE, message)
            event = await self._ration.run(partial(self._quote, body, headers))
        except Rejected as rejected:
            return _refusal(422, rejected.code, rejected.message)
        except Busy:
            await asyncio.sleep(_BUSY_PAUSE_SECONDS)
            response = _refusal(429, "busy", "too many quotes are waiting; try again in a second")
            response.headers["Retry-After"] = "1"
            return response
        return web.Response(body=event, content_type="application/json")

    def _quote(self, body: bytes, headers: dict[str, bytes]) -> bytes:
        if is_framed(body, []):
            raise Rejected(
                Code.MALFORMED_RECORD, "record: a quote asks no Schema Registry; send plain JSON"
            )
        if (written := self._quoter.quote(body, headers)) is None:
            return b"null"
        members = _decode_members(written)
        del members["source"]
        return msgspec.json.encode(members)


async def _body_of(request: web.Request) -> bytes | None:
    """Gives None as soon as it is too large."""
    body = bytearray()
    try:
        async for piece in request.content.iter_any():
            body += piece
            if len(body) > RECORD_BYTES_MAX:
                return None
    except (web.RequestPayloadError, ConnectionError):
        raise Rejected(
            Code.MALFORMED_RECORD, "record: the body is cut short, or not in its Content-Encoding"
        ) from None
    return bytes(body)


def _refusal(status: int, code: str, message: str) -> web.Response:
    return web.json_response({"code": code, "message": message}, status=status)
