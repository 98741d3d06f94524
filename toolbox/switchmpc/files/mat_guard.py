"""A walk over a MAT file's elements before SciPy reads it, which can crash or exhaust memory on a bad one."""

import struct
import zlib
from collections.abc import Iterator
from math import prod

from .. import limits
from ..errors import ModelError
from .disk import require_size

_HEADER = 128
_MATRIX, _COMPRESSED = 14, 15
_NUMERIC_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 5, 16, 17
_COMPLEX = 0x800
_OVERSTATED = 4
SAVE_AGAIN = "in MATLAB or Octave, save it again with save(file, '-v7')"


def corrupt() -> ModelError:
    return ModelError(f"the MAT file is cut short or corrupt; {SAVE_AGAIN}")


def require_sound(content: bytes) -> None:
    if content.startswith((b"MATLAB 7.3", b"\x89HDF")) or content[124:128] in (b"\x00\x02IM", b"\x02\x00MI"):
        raise ModelError(f"this is a MATLAB v7.3 (HDF5) file, which cannot be read; {SAVE_AGAIN}")
    if content[126:_HEADER] not in (b"IM", b"MI"):
        raise ModelError(f"this is not a MAT file of version 5 to 7, or it is cut short; {SAVE_AGAIN}")
    try:
        _Walk("<" if content[126:_HEADER] == b"IM" else ">").file(memoryview(content)[_HEADER:])
    except (struct.error, zlib.error, IndexError):
        raise corrupt() from None


class _Walk:
    def __init__(self, order: str) -> None:
        self._order, self._unpacked, self._entries = order, 0, 0
        self._is_packed = False

    def file(self, body: memoryview) -> None:
        for kind, data in self._elements(body):
            self._is_packed = kind == _COMPRESSED
            if self._is_packed:
                kind, data = self._elements(self._inflate(data))[0]
            if kind != _MATRIX:
                raise corrupt()
            self._matrix(data, 1)

    def _inflate(self, data: memoryview) -> memoryview:
        # The first tag declares the size, so a file that is too large is refused before it is unpacked.
        size = 8 + struct.unpack(f"{self._order}II", zlib.decompressobj().decompress(data, 8))[1]
        self._count(size)
        return memoryview(zlib.decompressobj().decompress(data, size))

    def _count(self, size: int) -> None:
        self._unpacked += size
        require_size(self._unpacked, limits.UNPACKED_BYTES, "the unpacked content")

    def _elements(self, data: memoryview) -> list[tuple[int, memoryview]]:
        def scan() -> Iterator[tuple[int, memoryview]]:
            at = 0
            while at < len(data):
                kind, size = struct.unpack_from(f"{self._order}II", data, at)
                start, step = at + 8, 8 + size + (0 if kind == _COMPRESSED else -size % 8)
                if kind >> 16:
                    kind, size, start, step = kind & 0xFFFF, kind >> 16, at + 4, 8
                if kind == _MATRIX and self._is_packed:
                    # Octave overstates the size of a small matrix of letters, and so of all that holds one.
                    size = min(size - size % 8, len(data) - start) if start + size <= len(data) + _OVERSTATED else size
                    step = 8 + size
                self._entries += 1
                if self._entries > limits.FILE_ENTRIES:
                    raise ModelError(f"the file has more than the limit of {limits.FILE_ENTRIES} entries")
                if start + size > min(len(data), at + step) or kind not in (
                    *_NUMERIC_TYPES,
                    _MATRIX,
                    _COMPRESSED,
                ):
                    raise corrupt()
                yield kind, data[start : start + size]
                at += step

        return list(scan())

    def _matrix(self, data: memoryview, depth: int) -> None:
        if depth > limits.NESTING:
            raise ModelError(f"the nesting is deeper than the limit of {limits.NESTING} levels")
        parts = self._elements(data)
        if not parts:
            return
        flags, _ = struct.unpack(f"{self._order}II", parts[0][1])
        category, inner = flags & 0xFF, [part for kind, part in parts if kind == _MATRIX]
        if category not in (_FUNCTION, _OPAQUE):
            shape = struct.unpack(f"{self._order}{len(parts[1][1]) // 4}i", parts[1][1])
            count, plain = prod(shape), [kind in _NUMERIC_TYPES for kind, _ in parts[3:]]
            if category in (_CELL, _STRUCT, _OBJECT):
                fits = len(inner) == count if category == _CELL else not inner or (count and len(inner) % count == 0)
            else:
                fits = all(plain) and len(plain) == (3 if category == _SPARSE else 1) + bool(flags & _COMPLEX)
            if not fits or len(shape) < 2 or min(shape) < 0 or (category != _SPARSE and count > len(data)):
                raise corrupt()
        for part in inner:
            self._matrix(part, depth + 1)
