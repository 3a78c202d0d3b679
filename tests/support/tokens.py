"""An OAuth token server on loopback. Kafka's default validator takes its unsigned JWTs."""

import base64
import json
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote_plus

SECRET = "s3cret+with:odd%marks"


def jwt(user, seconds=3600, scope="kafka"):
    claims = {"sub": user, "exp": time.time() + seconds, "scope": scope}
    parts = (json.dumps(part).encode() for part in ({"alg": "none"}, claims))
    return "".join(base64.urlsafe_b64encode(part).decode().rstrip("=") + "." for part in parts)


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
        login = base64.b64decode(self.headers["Authorization"].removeprefix("Basic ")).decode()
        user, secret = map(unquote_plus, login.split(":"))
        if self.server.answer:
            status, body = self.server.answer
        elif secret != SECRET or form["grant_type"] != ["client_credentials"]:
            status, body = 401, {"error": "invalid_client", "error_description": f"not {secret}"}
        else:
            token = jwt(user, self.server.seconds, form.get("scope", ["none"])[0])
            self.server.issued.append(token)
            status, body = 200, {"access_token": token, "expires_in": self.server.seconds}
        self.send_response(status)
        self.send_header("Location", self.server.url)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def log_message(self, *_):
        pass


@contextmanager
def token_server(seconds=3600):
    """Set its `answer` to a status and a body to have it give only that."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.url = f"http://127.0.0.1:{server.server_port}/token"
        server.seconds, server.issued, server.answer = seconds, [], None
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
