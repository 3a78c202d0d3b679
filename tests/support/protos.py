"""Protobuf message classes, made without protoc."""

import uuid

from confluent_kafka.schema_registry.confluent import meta_pb2
from confluent_kafka.schema_registry.confluent.type import decimal_pb2
from google.protobuf import descriptor_pool, message_factory, struct_pb2, wrappers_pb2
from google.protobuf.descriptor_pb2 import FieldDescriptorProto, FileDescriptorProto
from google.type import decimal_pb2 as google_decimal_pb2
from google.type import money_pb2

MONEY, CONFLUENT_DECIMAL = money_pb2.Money, decimal_pb2.Decimal
GOOGLE_DECIMAL, STRUCT = google_decimal_pb2.Decimal, struct_pb2.Struct
DOUBLE_VALUE, INT64_VALUE = wrappers_pb2.DoubleValue, wrappers_pb2.Int64Value


def message_of(is_nested=False, **types):
    """A type is a scalar's name or a message class, or one of those in a list."""
    package = f"p{uuid.uuid4().hex}"
    file = FileDescriptorProto(name=f"{package}.proto", package=package, syntax="proto3")
    file.dependency.append(meta_pb2.DESCRIPTOR.name)
    siblings = file.message_type
    if is_nested:
        siblings.add(name="First")
        siblings = siblings.add(name="Outer").nested_type
    message = siblings.add(name="Payment")
    for number, (name, kind) in enumerate(types.items(), 1):
        field = message.field.add(name=name, number=number, label="LABEL_OPTIONAL")
        if isinstance(kind, list):
            field.label, kind = field.LABEL_REPEATED, kind[0]
        if isinstance(kind, str):
            field.type = FieldDescriptorProto.Type.Value(f"TYPE_{kind.upper()}")
        else:
            field.type, field.type_name = field.TYPE_MESSAGE, f".{kind.DESCRIPTOR.full_name}"
            if kind.DESCRIPTOR.file.name not in file.dependency:
                file.dependency.append(kind.DESCRIPTOR.file.name)
    pool = descriptor_pool.Default()
    pool.AddSerializedFile(file.SerializeToString())
    name = f"{package}.{'Outer.' * is_nested}Payment"
    return message_factory.GetMessageClass(pool.FindMessageTypeByName(name))


def payment_message(amount="string", **more):
    return message_of(id="string", amount=amount, currency="string", **more)
