"""The sums and CRCs that small devices use: each one's size in bytes, and its function."""

import binascii
import operator
import zlib
from collections.abc import Callable
from functools import reduce


def xor(data: bytes) -> int:
    return reduce(operator.xor, data, 0)


def _reflected(polynomial: int, start: int) -> Callable[[bytes], int]:
    def crc(data: bytes) -> int:
        value = start
        for byte in data:
            value ^= byte
            for _ in range(8):
                value = value >> 1 ^ polynomial if value & 1 else value >> 1
        return value

    return crc


def _crc8(data: bytes) -> int:
    value = 0
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value << 1 ^ 0x107 if value & 0x80 else value << 1
    return value


CHECKS: dict[str, tuple[int, Callable[[bytes], int]]] = {
    "sum8": (1, lambda data: sum(data) & 0xFF),
    "sum8-negated": (1, lambda data: -sum(data) & 0xFF),
    "sum8-inverted": (1, lambda data: ~sum(data) & 0xFF),
    "sum16": (2, lambda data: sum(data) & 0xFFFF),
    "xor8": (1, xor),
    "crc8": (1, _crc8),
    "crc8-maxim": (1, _reflected(0x8C, 0)),
    "crc16-modbus": (2, _reflected(0xA001, 0xFFFF)),
    "crc16-ccitt": (2, lambda data: binascii.crc_hqx(data, 0xFFFF)),
    "crc16-xmodem": (2, lambda data: binascii.crc_hqx(data, 0)),
    "crc32": (4, zlib.crc32),
}
