"""Constant data as C text, with each distinct array stored once."""

from __future__ import annotations

import textwrap
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .. import limits, tolerances
from ..arrays import Array
from ..errors import ComplexityError, ModelError
from .structs import bytes_of, fields_of

NULL = "NULL"

# The fields of a struct by name. Those that are left out are zero or NULL.
Fields = Mapping[str, object]


class Pool:
    """Each method returns the C expression by which later data refers to what it was given."""

    def __init__(self, single: bool) -> None:
        self.single, self.widest = single, 0
        self._names: dict[tuple[str, object], str] = {}
        # The arrays of each type, and their entries.
        self._arrays, self._entries = Counter[str](), Counter[str]()
        self._definitions: list[str] = []

    def tolerance(self, name: str) -> float:
        """Return the one of this name that suits the precision."""
        usual: float = getattr(tolerances, name)
        return tolerances.IN_SINGLE_PRECISION.get(name, usual) if self.single else usual

    def number(self, value: float) -> str:
        """Return it with all the digits that tell it from its neighbours."""
        if not self.single:
            return repr(float(value))
        limit = np.finfo(np.float32)
        if not abs(value) <= float(limit.max):
            raise ModelError(f"the design holds the number {value:g}, which single precision cannot; use other units")
        return f"{np.float32(value if abs(value) >= float(limit.tiny) else 0.0)!s}f"

    def _define(self, kind: str, key: object, count: int, entries: Iterable[str]) -> str:
        if not count:
            return NULL
        if (kind, key) not in self._names:
            self._entries[kind] += count
            if self._entries.total() > limits.C_NUMBERS:
                raise ComplexityError(f"the C code would hold more than the limit of {limits.C_NUMBERS} numbers")
            self._arrays[kind] += 1
            name = self._names[kind, key] = f"{kind.removesuffix('_t')}_{self._arrays[kind]}"
            self._definitions.append(array_text(kind, name, entries))
        return self._names[kind, key]

    def reals(self, values: Array | None) -> str:
        flat = np.asarray([] if values is None else values, dtype=float).ravel() + 0.0
        return self._define("real", flat.tobytes(), len(flat), map(self.number, flat.tolist()))

    def floats(self, values: Array) -> str:
        """Return them in single precision, whatever that of the code."""
        flat = np.asarray(values, dtype=np.float32).ravel()
        return self._define("float", flat.tobytes(), len(flat), (f"{value!s}f" for value in flat))

    def integers(self, kind: str, values: Iterable[int]) -> str:
        flat = tuple(map(int, values))
        return self._define(kind, flat, len(flat), map(str, flat))

    def struct(self, kind: str, /, **fields: object) -> str:
        return self.structs(kind, [fields])

    def structs(self, kind: str, entries: Sequence[Fields]) -> str:
        lines = tuple(self._struct_text(kind, fields) for fields in entries)
        return self._define(kind, lines, len(lines), lines)

    def _struct_text(self, kind: str, given: Fields) -> str:
        """The values go in the order of the declaration, as C++ before 2020 has no names in initialisers."""
        declared = fields_of(kind)
        assert given.keys() <= {field.name for field in declared}, (kind, given.keys())
        texts = []
        for name, field_kind in declared:
            value: Any = given.get(name, NULL if field_kind == "pointer" else 0)
            if field_kind == "real":
                value = self.number(value)
            elif field_kind != "pointer":
                value = int(value)
            texts.append(str(value))
        return "{" + ", ".join(texts) + "}"

    def sparse(self, matrix: Array | None) -> str:
        if matrix is None:
            return NULL
        packed, self.widest = csr_array(matrix), max(self.widest, matrix.shape[1])
        return self.struct(
            "sparse",
            rows=len(matrix),
            starts=self.integers("uint32_t", packed.indptr.tolist()),
            columns=self.integers("column", packed.indices.tolist()),
            values=self.reals(packed.data),
        )

    @property
    def flash(self) -> int:
        """The bytes of all that was defined, on a processor of 32 bits, with room to align each array."""
        real = 4 if self.single else 8
        sizes = {"real": real, "column": np.min_scalar_type(max(self.widest - 1, 0)).itemsize}
        sizes |= {"uint8_t": 1, "int16_t": 2, "uint32_t": 4, "float": 4, "int": 4}
        content = sum((sizes.get(kind) or bytes_of(kind, real)) * count for kind, count in self._entries.items())
        return content + 4 * self._arrays.total()

    def text(self) -> str:
        return "\n".join(self._definitions)


def array_text(kind: str, name: str, entries: Iterable[str]) -> str:
    entries, head = list(entries), f"static const {kind} {name}[] = {{"
    if len(head) + sum(map(len, entries)) + 2 * len(entries) <= 118:
        return f"{head}{', '.join(entries)}}};"
    across = max(116 // (max(map(len, entries)) + 2), 1)
    lines = (", ".join(entries[start : start + across]) for start in range(0, len(entries), across))
    return head + "\n" + textwrap.indent(",\n".join(lines), "    ") + "\n};"
