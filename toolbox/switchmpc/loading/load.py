"""One way in for problem files and saved designs."""

from pathlib import Path
from typing import Any

from switchmpc_solvers import QPSolver

from .. import limits
from ..controllers.base import Controller
from ..errors import ModelError
from ..files.disk import FilePath, decode, located, read_bytes, require_size
from ..files.documents import parse_document
from ..files.keys import TOP_KEYS
from ..files.matlab import read_matlab, with_f_decided
from ..files.typed import known_keys
from ..model.system import SwitchedSystem
from .design_file import load_design
from .problem import ProblemFile, build_controller, mode_tables, read_problem


def load(path: FilePath, *, solver: str | QPSolver | None = None) -> Controller:
    """Return the controller of a saved design, or design the one that a problem file describes.

    The sets of a saved design are neither recomputed nor checked. :meth:`Controller.verify` checks them.

    Parameters
    ----------
    path : str or path
        A TOML, JSON or MAT problem file, or a design that :meth:`Controller.save` wrote.
    solver : str or solver object, optional
        The QP solver, in place of the file's.

    Returns
    -------
    Controller
        The controller, ready for its first step.

    Raises
    ------
    ModelError
        If the file is missing, damaged or not valid.
    DesignError
        If a problem file's controller cannot be designed.

    Examples
    --------
    >>> from switchmpc import MaximalDomainMPC, load
    >>> from switchmpc_demos.plants import cart
    >>> MaximalDomainMPC(cart()).save("cart.npz")
    >>> load("cart.npz").system.mode_names
    ('empty', 'loaded')
    """
    with located(path):
        content = read_bytes(path, limits.BINARY_FILE_BYTES)
        if _is_design(content, Path(path)):
            return load_design(content, solver)
        return build_controller(_problem(_table(content, Path(path))), solver)


def load_system(path: FilePath, **keys: Any) -> SwitchedSystem:
    """Return the plant of a file, and design nothing.

    Parameters
    ----------
    path : str or path
        Any file that :func:`load` takes.
    **keys
        Top-level keys of a problem file. They supply what the file lacks, such as limits for a MAT file with the
        matrices alone.

    Returns
    -------
    SwitchedSystem
        The plant.

    Raises
    ------
    ModelError
        If the file is missing or not valid, or has one of the keys too.

    Examples
    --------
    >>> from switchmpc import load_system
    >>> from scipy.io import savemat
    >>> savemat("plant.mat", {"A": [[0.9]], "B": [[0.1]]})
    >>> load_system("plant.mat", x_max=5, u_max=1).n_states
    1
    """
    with located(path):
        content = read_bytes(path, limits.BINARY_FILE_BYTES)
        if _is_design(content, Path(path)):
            if keys:
                raise ModelError("the plant of a saved design takes no more keys")
            return load_design(content, None).system
        table, more = _table(content, Path(path)), known_keys(keys, TOP_KEYS)
        for mode in mode_tables(table):
            _joined(mode, more)
        return _problem(_joined(table, more)).system


def _problem(table: dict[str, Any]) -> ProblemFile:
    return read_problem(with_f_decided(table, mode_tables(table)))


def _is_design(content: bytes, path: Path) -> bool:
    return content.startswith(b"PK\x03\x04") or path.suffix.lower() == ".npz"


def _table(content: bytes, path: Path) -> dict[str, Any]:
    if content.startswith(b"MATLAB ") or path.suffix.lower() == ".mat":
        return read_matlab(content)
    require_size(len(content), limits.PROBLEM_FILE_BYTES)
    table = known_keys(parse_document(decode(content), path.suffix.lower()), TOP_KEYS)
    name = table.pop("matrices", None)
    if name is None:
        return table
    if not isinstance(name, str) or "\0" in name:
        raise ModelError(f"matrices must be the name of a MAT file; got {name!r:.80}")
    with located(name):
        matrices = read_matlab(read_bytes(path.parent / name, limits.BINARY_FILE_BYTES))
    if "modes" in table:
        own, theirs = mode_tables(table), mode_tables(matrices)
        if len(own) != len(theirs):
            raise ModelError(f"there are {len(own)} modes here, but {len(theirs)} in {name}")
        matrices["modes"] = list(map(_joined, own, theirs))
        del table["modes"]
    return _joined(table, matrices)


def _joined(first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
    if both := sorted(first.keys() & second.keys()):
        raise ModelError(f"the key {both[0]!r} is given in two places; keep one")
    return first | second
