"""The public face of an explicit law."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from ..arrays import Array, as_vector, frozen
from ..display import Summarised, counted, short_vector
from ..errors import InfeasibleError
from ..form.standard import Form
from ..geometry.conversion import unit_rows
from ..online.explicit import Cells, Law
from ..plotting.partition import draw_partition
from .polyhedron import polyhedron_of


class ExplicitLaw(Summarised):
    """``u = gains[r] @ x + offsets[r]`` for ``x`` in ``regions[r]``. Calling it is :meth:`evaluate`.

    On a plant with rates, ``x`` is the state followed by the last value of each input that has a rate. With delays,
    the other inputs on their way come after those, input by input and the latest first.

    Attributes
    ----------
    regions : tuple of Polyhedron
        They overlap only on their boundaries, and fill the ``domain``.
    gains, offsets : ndarray
        One matrix and one vector a region.
    domain : Polyhedron
        The states of ``X`` at which the QP is feasible.

    Examples
    --------
    >>> from switchmpc import VariableHorizonMPC
    >>> from switchmpc_demos.plants import two_mode
    >>> law = VariableHorizonMPC(two_mode(), 5, 7).to_explicit(mode=0)
    >>> law([3, -2]).round(6)
    array([-1.5])
    """

    def __init__(self, law: Law, form: Form, mode: int) -> None:
        own, states = form.modes[mode], form.n_states
        rated_captions = [
            f"last {form.plant.inputs.captions[index]}" + f", {age} steps ago" * (age > 1)
            for index, age in own.source.history.stored
        ]
        self._captions = [*form.plant.states.captions, *rated_captions]
        self._first_input, self._centre = form.plant.inputs.captions[0], own.centre
        self._shapes = [region.moved(own.centre) for region in law.regions] if own.centre.any() else law.regions
        regions = self.regions = tuple(map(polyhedron_of, self._shapes))
        domain = self.domain = polyhedron_of(
            law.domain.moved(own.centre) if own.centre.any() else law.domain, self._captions
        )
        self.gains = frozen(law.gains + own.source.given[states:, : form.size])
        self.offsets = frozen(law.offsets + own.centre_pair[states:] - self.gains @ own.centre)
        low, high = domain.bounding_box()
        self._cells = Cells(len(low))
        for region in regions:
            A, b = unit_rows(region.A * (high - low), region.b)
            self._cells.add(A / (high - low), b)

    def region_of(self, x: ArrayLike) -> int:
        """Return the index of the region that holds a state.

        Parameters
        ----------
        x : array_like
            The state.

        Returns
        -------
        int
            An index into :attr:`regions`, :attr:`gains` and :attr:`offsets`.

        Raises
        ------
        InfeasibleError
            If the state lies outside the domain.

        Examples
        --------
        >>> from switchmpc import VariableHorizonMPC
        >>> from switchmpc_demos.plants import two_mode
        >>> law = VariableHorizonMPC(two_mode(), 5, 7).to_explicit(mode=0)
        >>> [3, -2] in law.regions[law.region_of([3, -2])]
        True
        """
        point = as_vector(x, "the state", self.domain.dim)
        if point not in self.domain:
            raise InfeasibleError(f"x = {short_vector(point)} is outside the domain of the explicit law")
        return int(self._cells.distances(point).argmin())

    def evaluate(self, x: ArrayLike) -> Array:
        """Return the input at a state.

        Parameters
        ----------
        x : array_like
            The state.

        Returns
        -------
        ndarray
            The input.

        Raises
        ------
        InfeasibleError
            If the state lies outside the domain.

        Examples
        --------
        >>> from switchmpc import VariableHorizonMPC
        >>> from switchmpc_demos.plants import two_mode
        >>> VariableHorizonMPC(two_mode(), 5, 7).to_explicit(mode=0).evaluate([3, -2]).round(6)
        array([-1.5])
        """
        region = self.region_of(x)
        return self.gains[region] @ as_vector(x, "the state") + self.offsets[region]

    __call__ = evaluate

    def plot(self, ax: Any = None, *, dims: Sequence[int] | None = None) -> Any:
        """Draw the regions, coloured by the first input.

        Parameters
        ----------
        ax : Matplotlib axes, optional
            Where to draw. Left out, a new figure is made.
        dims : list of int, optional
            Above two states, the coordinates of the slice to show. The others are at the steady state that the law
            leads to.

        Returns
        -------
        Matplotlib axes
            The axes that were drawn on.

        Examples
        --------
        >>> from switchmpc import VariableHorizonMPC
        >>> from switchmpc_demos.plants import two_mode
        >>> ax = VariableHorizonMPC(two_mode(), 5, 7).to_explicit(mode=0).plot()
        """
        cells = list(zip(self._shapes, self.gains[:, 0], self.offsets[:, 0], strict=True))
        return draw_partition(cells, self._centre, self._captions, self._first_input, ax, dims)

    def __len__(self) -> int:
        return len(self.regions)

    def __repr__(self) -> str:
        return f"ExplicitLaw with {counted(len(self), 'region')} in {counted(self.domain.dim, 'dimension')}"
