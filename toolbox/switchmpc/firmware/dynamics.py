"""A step of the modes as straight lines of C, which leave out the entries that are zero in every mode."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..form.standard import Form

# With more entries than this, the lines would take too much flash, and loops serve instead.
_MOST_WRITTEN_OUT = 400


class Pattern(NamedTuple):
    """Of each entry of ``[A, B]``: whether any mode has it, and whether it is 1 in all of them."""

    is_used: np.ndarray
    is_one: np.ndarray

    @classmethod
    def of(cls, form: Form) -> Pattern:
        stacked = np.array([np.hstack([mode.A, mode.B]) for mode in form.modes])
        return cls(np.asarray(stacked.any(axis=0)), (stacked == 1).all(axis=0))

    @property
    def is_written_out(self) -> bool:
        return int(self.is_used.sum()) <= _MOST_WRITTEN_OUT

    @property
    def entries(self) -> int:
        """Those that a step multiplies."""
        return int(self.is_used.sum()) if self.is_written_out else self.is_used.size

    def text(self) -> str:
        """Return ``advance`` and ``step_back`` of ``c/dynamics.c``."""
        if not self.is_written_out:
            return ""
        size, pair = self.is_used.shape
        forward = [self._sum((row, column, column) for column in range(pair)) for row in range(size)]
        back = [self._sum((row, column, row) for row in range(size)) for column in range(pair)]
        return "\n\n".join(
            [
                _function("advance(real *next, const real *dynamics, const real *pair)", "pair", pair, "next", forward),
                _function("step_back(real *on_pair, const real *dynamics)", "on_pair", size, "on_pair", back),
            ]
        )

    def _sum(self, terms: Iterable[tuple[int, int, int]]) -> str:
        """Each term has the row and the column of an entry, and the place in ``x`` of what that multiplies."""
        plain, products = [], []
        for row, column, place in terms:
            if self.is_one[row, column]:
                plain.append(f"x[{place}]")
            elif self.is_used[row, column]:
                products.append(f"dynamics[{row * self.is_used.shape[1] + column}] * x[{place}]")
        return " + ".join(plain + products) or "0"


def _function(signature: str, given: str, count: int, result: str, sums: list[str]) -> str:
    lines = [f"real x[{count}];", f"copy_few(x, {given}, {count});", "(void)dynamics;"]
    lines += [f"{result}[{index}] = {text};" for index, text in enumerate(sums)]
    return f"static inline void {signature}\n{{\n" + "".join(f"    {line}\n" for line in lines) + "}"
