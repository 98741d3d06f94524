"""References and loads that move in time, from a file."""

from .. import limits
from ..arrays import Array, as_choice, as_count
from ..errors import ModelError
from ..files.disk import FilePath
from ..files.profile import read_profile
from ..form.labels import as_labels
from ..model.system import SwitchedSystem, plant_of


def load_profile(
    system: SwitchedSystem,
    path: FilePath,
    kind: str = "reference",
    *,
    steps: int | None = None,
    encoding: str | None = None,
) -> Array:
    """Read a moving reference, or moving loads, from a CSV file.

    The columns are found by their names, or else taken in their order. With a column for the time or the step, each
    row holds until the next one's time. Otherwise each row is a step.

    Parameters
    ----------
    system : SwitchedSystem
        It gives the names, the units and the sampling time.
    path : str or path
        The file.
    kind : {"reference", "output_reference", "load"}
        The argument of ``simulate`` that the rows are for.
    steps : int, optional
        The number of rows to return. The file's last row stays.
    encoding : str, optional
        The file's encoding, if it is none of UTF-8, UTF-16 and Windows-1252.

    Returns
    -------
    ndarray
        A row for each step.

    Raises
    ------
    ModelError
        If a column is missing, a cell is no number, or the time goes back.

    Examples
    --------
    >>> from switchmpc import Table, load_profile
    >>> from switchmpc_demos.plants import cart
    >>> Table([["time [s]", "position", "speed"], [0, 0, 0], [0.2, 1.5, 0]]).save("path.csv")
    >>> load_profile(cart(), "path.csv", steps=4)[:, 0]
    array([0. , 0. , 1.5, 1.5])
    """
    if not isinstance(system, SwitchedSystem):
        raise ModelError("the system comes first: load_profile(mpc.system, path)")
    plant, kind = plant_of(system), as_choice(kind, "kind", ("reference", "output_reference", "load"))
    labels = plant.loads if kind == "load" else plant.shown_labels
    if kind == "output_reference" and not plant.hides_states:
        labels = as_labels(None, None, "output", plant.n_outputs)
    if not labels.names:
        raise ModelError(f"the plant has no {'loads' if kind == 'load' else 'matrix C'}, so it takes no {kind}")
    length = None if steps is None else as_count(steps, "steps", 1, limits.STEPS)
    return read_profile(path, labels, kind.removeprefix("output_"), plant, encoding, length)
