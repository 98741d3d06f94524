"""Sets that need not hold the origin, each kept about a point of its own."""

from __future__ import annotations

from typing import NamedTuple

from ..arrays import Array
from .body import Body


class Located(NamedTuple):
    """``centre + body``."""

    body: Body
    centre: Array

    @property
    def bounds(self) -> Array:
        """The set is ``body.H @ x ≤ bounds``."""
        return 1 + self.body.H @ self.centre

    def about(self, point: Array) -> Body:
        """Return the set less a point, which has to lie inside it."""
        return self.body.moved(self.centre - point)

    def about_the_origin(self) -> Body:
        return self.body.moved(self.centre)
