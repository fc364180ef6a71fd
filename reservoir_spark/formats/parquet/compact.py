"""Thrift structs as plain dictionaries, {field id: (type, value)}. PyArrow does not expose the page index."""

from typing import Any

from thrift.protocol.TCompactProtocol import TCompactProtocol
from thrift.Thrift import TType
from thrift.transport.TTransport import TMemoryBuffer

Struct = dict[int, tuple[int, Any]]

_SCALARS = {
    TType.BOOL: "Bool",
    TType.BYTE: "Byte",
    TType.I16: "I16",
    TType.I32: "I32",
    TType.I64: "I64",
    TType.DOUBLE: "Double",
    TType.STRING: "Binary",
}


def decode(data: bytes) -> Struct:
    """Read one struct. A list is (element type, elements)."""
    return decode_start(data)[0]


def decode_start(data: bytes) -> tuple[Struct, int]:
    """Read the struct that some bytes start with, and say how long it is. EOFError says that they end too soon."""
    buffer = TMemoryBuffer(data)
    return _read(TCompactProtocol(buffer), TType.STRUCT), buffer.cstringio_buf.tell()


def encode(struct: Struct) -> bytes:
    """Write one struct."""
    buffer = TMemoryBuffer()
    _write(TCompactProtocol(buffer), TType.STRUCT, struct)
    return bytes(buffer.getvalue())


def _read(protocol: TCompactProtocol, kind: int) -> Any:
    if kind == TType.LIST:
        element, size = protocol.readListBegin()
        items = [_read(protocol, element) for _ in range(size)]
        protocol.readListEnd()
        return element, items
    if kind != TType.STRUCT:
        return getattr(protocol, f"read{_SCALARS[kind]}")()
    struct = {}
    protocol.readStructBegin()
    while (header := protocol.readFieldBegin())[1] != TType.STOP:
        struct[header[2]] = header[1], _read(protocol, header[1])
        protocol.readFieldEnd()
    protocol.readStructEnd()
    return struct


def _write(protocol: TCompactProtocol, kind: int, value: Any) -> None:
    if kind == TType.LIST:
        protocol.writeListBegin(value[0], len(value[1]))
        for item in value[1]:
            _write(protocol, value[0], item)
        protocol.writeListEnd()
    elif kind == TType.STRUCT:
        protocol.writeStructBegin("")
        for number, (inner, item) in sorted(value.items()):
            protocol.writeFieldBegin("", inner, number)
            _write(protocol, inner, item)
            protocol.writeFieldEnd()
        protocol.writeFieldStop()
        protocol.writeStructEnd()
    else:
        getattr(protocol, f"write{_SCALARS[kind]}")(value)
