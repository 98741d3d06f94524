"""Everything that a controller computed offline."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from ..arrays import Array
from ..geometry.body import Body
from ..sets.funnel import Funnel
from ..sets.implicit import Cores


@dataclass(frozen=True)
class Design:
    """``first`` holds each mode's funnel before the first switch, and ``later`` those after it.

    ``stages`` is the table of dwell times that the guarantee needs, and ``settings`` what the user asked
    for. ``simplification`` is the largest share of its radius that any one set gave up.
    """

    settings: dict[str, Any]
    stages: tuple[tuple[int, ...], ...]
    n_min: tuple[int, ...]
    n_max: tuple[int, ...]
    first: tuple[Funnel, ...] = ()
    later: tuple[Funnel, ...] = ()
    contraction: float = 1.0
    simplification: float = 0.0
    named_sets: dict[str, list[Body]] = field(default_factory=dict)
    cores: Cores | None = None
    terminal_weights: Sequence[Array] = ()
