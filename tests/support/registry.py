"""An HTTP server on loopback that follows the Schema Registry's documented API."""

import base64
import json
import re
import threading
import uuid
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit

from confluent_kafka.schema_registry import SchemaRegistryClient, header_schema_id_serializer
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from halfcent.decoding.decoder import schema_reader
from tests.support.offline import Offline, settings_of

DECIMAL = {"type": "bytes", "logicalType": "decimal", "precision": 38, "scale": 3}


def payment_schema(amount=DECIMAL, **more):
    types = {"id": "string", "amount": amount, "currency": "string", **more}
    fields = [{"name": name, "type": kind} for name, kind in types.items()]
    return {"type": "record", "name": "Payment", "namespace": "shop", "fields": fields}


def connect_decimal(scale):
    """As Connect's JSON Schema converter describes one."""
    return {
        "type": "number",
        "title": "org.apache.kafka.connect.data.Decimal",
        "connect.type": "bytes",
        "connect.parameters": {"scale": str(scale)},
    }


def object_of(**properties):
    return {"type": "object", "title": "Payment", "properties": properties}


def _context_of(subject):
    return subject.split(":")[1] if subject.startswith(":.") else "."


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        subject = unquote(urlsplit(self.path).path.split("/")[2])
        self._answer(lambda: self.server.register(body, subject))

    def do_GET(self):
        address = urlsplit(self.path)
        steps = [unquote(step) for step in address.path.split("/")[1:]]
        self._answer(lambda: self.server.find(steps, dict(parse_qsl(address.query))))

    def _answer(self, find):
        if self.server.is_down:
            status, body = 503, {"error_code": 50001, "message": "Error in the backend data store"}
        elif self.headers["Authorization"] != "Basic " + base64.b64encode(b"reader:hush").decode():
            status, body = 401, {"error_code": 401, "message": "Unauthorized"}
        elif self.server.serializes_only_by_version and re.search("/ids/.*format=", self.path):
            status, body = 500, {"error_code": 500, "message": "Internal server error"}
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
        self.schemas = []
        self.is_down = False
        self.lists_contexts = True
        self.default_context = "."
        self.serializes_only_by_version = False
        """As Karapace does with a Protobuf schema that has references."""
        self.global_ids = {}
        """By subject, Apicurio's global id for each content id."""
        self.is_strict = False
        """Whether an id is found only under its own subject, which Confluent's does not ask."""

    def register(self, body, subject="transactions-value"):
        for known in self.schemas:
            if (known["subject"], known["schema"]) == (subject, body["schema"]):
                return known
        number = 1 + sum(_context_of(s["subject"]) == _context_of(subject) for s in self.schemas)
        version = 1 + sum(s["subject"] == subject for s in self.schemas)
        place = {"id": number, "guid": str(uuid.uuid4()), "subject": subject, "version": version}
        self.schemas.append(body | place)
        return self.schemas[-1]

    def find(self, steps, query):
        match steps:
            case ["contexts"] if self.lists_contexts:
                named = {_context_of(s["subject"]) for s in self.schemas} - {"."}
                return [self.default_context, *sorted(named)]
            case ["apis", "ccompat", _, *rest]:
                return self.find(rest, query)
            case ["apis", "registry", "v2", "groups", "default", "artifacts", name, "versions"]:
                ids = self.global_ids.get(name, {}).items()
                return {"versions": [{"contentId": own, "globalId": other} for own, other in ids]}
            case ["schemas", "ids", number, *rest]:
                found = self._by_id(int(number), query.get("subject", ""))
                if rest == ["versions"]:
                    return found or None
                if rest:
                    return [s["subject"] for s in found[:1]] or None
            case ["schemas", "guids", guid, *rest]:
                found = [s for s in self.schemas if s["guid"] == guid]
                if rest:
                    return [{"context": _context_of(s["subject"]), "id": s["id"]} for s in found]
            case ["subjects", name, "versions", number]:
                found = [
                    s for s in self.schemas if (s["subject"], s["version"]) == (name, int(number))
                ]
            case _:
                return None
        if found and found[0].get("schemaType") == "PROTOBUF" and "format" not in query:
            return found[0] | {"schema": 'syntax = "proto3";'}
        return found[0] if found else None

    def _by_id(self, number, subject):
        """The subject in its context, or else in any other, or else that context as a whole."""
        found = [s for s in self.schemas if s["id"] == number]
        in_context = [s for s in found if _context_of(s["subject"]) == _context_of(subject)]
        exact = [s for s in found if s["subject"] == subject]
        elsewhere = [s for s in found if subject and s["subject"].endswith(f":{subject}")]
        is_named = subject and not subject.endswith(":")
        return exact or elsewhere or ([] if self.is_strict and is_named else in_context)

    def writer(self, schema, subject="transactions-value", in_header=False):
        """confluent-kafka's own serializer, as a function that gives a value and its headers."""
        client = SchemaRegistryClient({"url": self.url, "basic.auth.user.info": "reader:hush"})
        conf = {"subject.name.strategy": lambda context, name: subject}
        if in_header:
            conf["schema.id.serializer"] = header_schema_id_serializer
        if isinstance(schema, type):
            serializer = ProtobufSerializer(schema, client, conf)
        elif schema["type"] == "record":
            serializer = AvroSerializer(client, json.dumps(schema), conf=conf)
        else:
            serializer = JSONSerializer(json.dumps(schema), client, conf=conf | {"validate": False})

        def write(record):
            context = SerializationContext("transactions", MessageField.VALUE, [])
            message = schema(**record) if isinstance(schema, type) else record
            return serializer(message, context), context.headers

        return write

    def encode(self, schema, record, **options):
        return self.writer(schema, **options)(record)[0]

    def settle(self, value, headers=(), config=""):
        """Gives the settled event, or the dead letter's error."""
        reader = schema_reader(settings_of(self.config + config))
        reader.fetch([(value, headers)])
        return Offline(config, reader).one(value, headers=headers)


@contextmanager
def running_registry():
    with Registry() as registry:
        threading.Thread(target=registry.serve_forever, args=[0.02], daemon=True).start()
        yield registry
        registry.shutdown()
