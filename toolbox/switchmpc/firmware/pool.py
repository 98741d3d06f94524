"""Constant data as C text, with each distinct array stored once."""

from __future__ import annotations

import textwrap
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
from scipy.sparse import csr_array

from .. import limits
from ..arrays import Array
from ..errors import ComplexityError, ModelError
from . import work

NULL = "NULL"


class Pool:
    """Each method returns the C expression by which later data refers to what it was given."""

    def __init__(self, single: bool) -> None:
        self.single, self.widest = single, 0
        # Of a product with each sparse matrix so far.
        self.product_work = 0
        self._names: dict[tuple[str, object], str] = {}
        self._counts, self._words = Counter[str](), Counter[str]()
        self._definitions: list[str] = []

    def number(self, value: float) -> str:
        """With all the digits that tell it from its neighbours."""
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
            self._words[kind] += count
            if self._words.total() > limits.C_NUMBERS:
                raise ComplexityError(f"the C code would hold more than the limit of {limits.C_NUMBERS} numbers")
            self._counts[kind] += 1
            name = self._names[kind, key] = f"{kind.removesuffix('_t')}{self._counts[kind]}"
            self._definitions.append(array_text(kind, name, entries))
        return self._names[kind, key]

    def reals(self, values: Array) -> str:
        flat = np.asarray(values, dtype=float).ravel() + 0.0
        return self._define("real", flat.tobytes(), len(flat), map(self.number, flat.tolist()))

    def integers(self, kind: str, values: Iterable[int]) -> str:
        flat = tuple(map(int, values))
        return self._define(kind, flat, len(flat), map(str, flat))

    def structs(self, kind: str, rows: Sequence[Sequence[object]]) -> str:
        lines = tuple(map(struct_text, rows))
        return self._define(
            kind, lines, sum(len(row) + 2 * line.count(".") for row, line in zip(rows, lines, strict=True)), lines
        )

    def sparse(self, matrix: Array) -> str:
        packed, self.widest = csr_array(matrix), max(self.widest, matrix.shape[1])
        self.product_work += work.of_matrix(len(matrix), packed.nnz)
        parts = self.integers("uint32_t", packed.indptr.tolist()), self.integers("column", packed.indices.tolist())
        return self.structs("sparse", [(len(matrix), *parts, self.reals(packed.data))])

    @property
    def flash(self) -> int:
        """The bytes of all that was defined, on a processor of 32 bits. Structs are counted generously."""
        real, column = 4 if self.single else 8, np.min_scalar_type(max(self.widest - 1, 0)).itemsize
        return sum(
            {"real": real, "column": column}.get(kind, 3 if kind in ("block", "problem") else 4) * count
            for kind, count in self._words.items()
        )

    def text(self) -> str:
        return "\n".join(self._definitions)


def struct_text(fields: Sequence[object]) -> str:
    return "{" + ", ".join(str(int(field) if isinstance(field, bool | np.bool_) else field) for field in fields) + "}"


def array_text(kind: str, name: str, entries: Iterable[str]) -> str:
    entries, head = list(entries), f"static const {kind} {name}[] = {{"
    if len(head) + sum(map(len, entries)) + 2 * len(entries) <= 118:
        return f"{head}{', '.join(entries)}}};"
    across = max(116 // (max(map(len, entries)) + 2), 1)
    lines = (", ".join(entries[start : start + across]) for start in range(0, len(entries), across))
    return head + "\n" + textwrap.indent(",\n".join(lines), "    ") + "\n};"
