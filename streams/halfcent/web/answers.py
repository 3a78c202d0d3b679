"""Reading a request's parameters, and making its answer."""

import re
from collections.abc import Collection

import msgspec
from aiohttp import web


def choice(request: web.Request, name: str, choices: Collection[str], default: str = "") -> str:
    value = request.query.get(name, default)
    if value not in choices:
        raise web.HTTPBadRequest(text=f"{name}: use one of: {', '.join(choices) or '(none yet)'}\n")
    return value


def json_answer(document: object) -> web.Response:
    return web.Response(body=msgspec.json.encode(document), content_type="application/json")


def csv_encoding(request: web.Request) -> str:
    """Excel reads a file as UTF-8 only if it begins with a byte order mark."""
    return "utf-8-sig" if choice(request, "bom", ("true", "false"), "false") == "true" else "utf-8"


def csv_answer(body: bytes, name: str) -> web.Response:
    name = re.sub(r"[^A-Za-z0-9._-]", "_", name)[:150]
    headers = {"Content-Disposition": f'attachment; filename="halfcent-{name}.csv"'}
    return web.Response(body=body, content_type="text/csv", charset="utf-8", headers=headers)
