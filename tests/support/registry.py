"""An HTTP server on loopback that follows the Schema Registry's documented API."""

import base64
import json
import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

DECIMAL = {"type": "bytes", "logicalType": "decimal", "precision": 38, "scale": 3}


def payment_schema(amount=DECIMAL, **more):
    types = {"id": "string", "amount": amount, "currency": "string", **more}
    fields = [{"name": name, "type": kind} for name, kind in types.items()]
    return {"type": "record", "name": "Payment", "namespace": "shop", "fields": fields}


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self._answer(lambda: {"id": self.server.register(body)})

    def do_GET(self):
        # A subject's versions are numbered as its schemas' ids, which keeps this small.
        number = int(re.search(r"/(\d+)(\?|$)", self.path)[1])
        self._answer(lambda: self.server.schemas.get(number))

    def _answer(self, find):
        if self.server.is_down:
            status, body = 503, {"error_code": 50001, "message": "Error in the backend data store"}
        elif self.headers["Authorization"] != "Basic " + base64.b64encode(b"reader:hush").decode():
            status, body = 401, {"error_code": 401, "message": "Unauthorized"}
        elif (body := find()) is None:
            status, body = 404, {"error_code": 40403, "message": "Schema not found"}
        else:
            status = 200
        content = json.dumps(body).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/vnd.schemaregistry.v1+json")
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *_):
        pass


class Registry(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.config = (
            f'schema_registry_url = "{self.url}"\n'
            'schema_registry_username = "reader"\nschema_registry_password = "hush"\n'
        )
        self.schemas = {}
        self.is_down = False

    def register(self, body):
        self.schemas[len(self.schemas) + 1] = body
        return len(self.schemas)

    def encode(self, schema, record):
        """Encode with confluent-kafka's own serializer, which registers the schema."""
        client = SchemaRegistryClient({"url": self.url, "basic.auth.user.info": "reader:hush"})
        conf = {"subject.name.strategy": lambda context, name: "payments-value"}
        serializer = AvroSerializer(client, json.dumps(schema), conf=conf)
        return serializer(record, SerializationContext("payments", MessageField.VALUE))


@contextmanager
def running_registry():
    with Registry() as registry:
        threading.Thread(target=registry.serve_forever, args=[0.02], daemon=True).start()
        yield registry
        registry.shutdown()
