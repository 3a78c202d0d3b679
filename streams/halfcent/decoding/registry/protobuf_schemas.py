"""Making a registered Protobuf schema ready to read with."""

import base64
import importlib
import re
from contextlib import suppress

from google.protobuf import text_format
from google.protobuf.descriptor_pb2 import FileDescriptorProto
from google.protobuf.descriptor_pool import DescriptorPool
from google.type import money_pb2  # type: ignore[import-untyped]  # noqa: F401 (part of the extra)

from halfcent.decoding.registry.lookup import Source

_ROOT = "halfcent-root.proto"
_GOOGLES_OWN = re.compile(r"(google/(?:protobuf|type)/\w+)\.proto")

# Serializers register none of the files that every registry has built in.
_CONFLUENTS_OWN = {
    "confluent/type/decimal.proto": """
        syntax: "proto3" package: "confluent.type"
        message_type {
            name: "Decimal"
            field { name: "value" number: 1 label: LABEL_OPTIONAL type: TYPE_BYTES }
            field { name: "precision" number: 2 label: LABEL_OPTIONAL type: TYPE_UINT32 }
            field { name: "scale" number: 3 label: LABEL_OPTIONAL type: TYPE_INT32 }
        }""",
    "confluent/type/variant.proto": """
        syntax: "proto3" package: "confluent.type"
        message_type {
            name: "Variant"
            field { name: "metadata" number: 1 label: LABEL_OPTIONAL type: TYPE_BYTES }
            field { name: "value" number: 2 label: LABEL_OPTIONAL type: TYPE_BYTES }
        }""",
    "confluent/types/decimal.proto": """
        dependency: "confluent/type/decimal.proto" public_dependency: 0""",
}


def parse_schema(source: Source) -> tuple[FileDescriptorProto, DescriptorPool]:
    """Give the file whose messages a record's indexes count, and a pool with all its types."""
    pool, added = DescriptorPool(), dict[str, FileDescriptorProto]()

    def add(name: str, file: FileDescriptorProto) -> None:
        added[name] = file
        file.name = name  # a registry does not keep it
        for needed in file.dependency:
            if needed not in added:
                text = source.referenced.get(needed)
                add(needed, _built_in(needed) if text is None else _parsed(text))
        pool.AddSerializedFile(file.SerializeToString())

    root = _parsed(source.text)
    add(_ROOT, root)
    while not root.message_type and root.public_dependency:  # it only passes another file on
        root = added[root.dependency[root.public_dependency[0]]]
    return root, pool


def _parsed(text: str) -> FileDescriptorProto:
    try:
        return FileDescriptorProto.FromString(base64.b64decode(text, validate=True))
    except ValueError:
        raise ValueError("the registry does not give Protobuf with format=serialized") from None


def _built_in(name: str) -> FileDescriptorProto:
    """Any other file is empty, which serves for one that only has options, as confluent/meta."""
    if known := _GOOGLES_OWN.fullmatch(name):
        with suppress(ModuleNotFoundError):
            module = importlib.import_module(f"{known[1].replace('/', '.')}_pb2")
            return FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)
    return text_format.Parse(_CONFLUENTS_OWN.get(name, ""), FileDescriptorProto())
