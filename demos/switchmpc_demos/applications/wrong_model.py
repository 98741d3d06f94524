"""The domain under an ever larger error of the model, against the largest that any controller could have."""

import numpy as np

from switchmpc import COLOURS, Mode, Polyhedron, RobustMPC, Table, load_system

from ..drawing import legend_below, panels
from ..plants import centred_box
from ..studio import Studio
from ..uncertain import FILES

ERRORS = (0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45)
DRAWN = (0.05, 0.25, 0.45)
W = centred_box([0.1, 0.1])

SOURCE = """\
The plant is the example of Chen, Preciado, Morari and Matni, "Robust Model Predictive Control with Polytopic Model
Uncertainty through System Level Synthesis". One entry of A is off by up to the error, and one of B by up to 0.1.
"""


def plant(error: float) -> Mode:
    """Return that of the file, with this error in place of its own."""
    own = load_system(FILES["benchmark"]).modes[0]
    vertices = [(own.A + error * np.sign(A - own.A), B) for A, B, _ in own.vertices]
    return Mode(own.A, own.B, own.X, own.U, own.Q, own.R, vertices=vertices)


def domain_and_limit(error: float, solver: str | None = None) -> tuple[Polyhedron, Polyhedron]:
    mpc = RobustMPC(plant(error), W, solver=solver)
    return mpc.domain(), mpc.system.safe_limit(W)[0]


def main(studio: Studio) -> None:
    studio.say(SOURCE)
    sets = {error: domain_and_limit(error, studio.solver) for error in ERRORS}
    rows = [
        [error, f"{limit.volume:.4f}", f"{domain.volume:.4f}", f"{domain.volume / limit.volume:.3%}"]
        for error, (domain, limit) in sets.items()
    ]
    studio.table("wrong_model", Table([["error in A", "area of the limit", "area of our domain", "share"], *rows]))
    axes = panels([f"Error of {error:g}" for error in DRAWN])
    for ax, error in zip(axes, DRAWN, strict=True):
        domain, limit = sets[error]
        domain.plot(ax, color=COLOURS[0], label="domain of RobustMPC")
        limit.plot(ax, color="black", fill=False, linestyle="--", label="the most that any controller could have")
        centred_box([8, 8]).plot(ax, color="0.4", fill=False, linestyle=":", label="limits of the state")
    legend_below(axes)
    studio.picture("wrong_model", axes)
