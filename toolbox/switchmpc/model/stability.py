"""The answer of the stability test."""

from dataclasses import dataclass

from ..display import Summarised
from ..sets.cycles import Cycle
from .polyhedron import Polyhedron


@dataclass(frozen=True, repr=False, eq=False)
class Stability(Summarised):
    """The answer of :meth:`SwitchedSystem.is_stable`. It is true only if ``verdict`` is "stable".

    Attributes
    ----------
    verdict : str
        "stable", "unstable" or "undecided".
    dwell : tuple of int
        The dwell times that were tested.
    contractive_sets : tuple of Polyhedron
        If stable, one a mode. A whole stay in mode ``n`` maps the set of ``n``, and of each mode that ``n``
        may follow, into ``contraction`` times the set of ``n``.
    contraction : float or None
        That factor, below 1.
    cycle : tuple of (mode, steps)
        If unstable, the stays to repeat. Otherwise the worst cycle that was found, if there is any.
    spectral_radius : float
        That of one round of ``cycle``.

    Examples
    --------
    >>> from switchmpc_demos.plants import two_mode
    >>> answer = two_mode().is_stable()
    >>> bool(answer), answer.verdict
    (True, 'stable')
    """

    verdict: str
    dwell: tuple[int, ...]
    cycle: Cycle
    spectral_radius: float
    contractive_sets: tuple[Polyhedron, ...] = ()
    contraction: float | None = None
    _summary: str = ""

    @property
    def contractive_set(self) -> Polyhedron | None:
        """The set of mode 0, which all modes share unless transitions are restricted."""
        return self.contractive_sets[0] if self.contractive_sets else None

    def __bool__(self) -> bool:
        return self.verdict == "stable"

    def __repr__(self) -> str:
        return self._summary
