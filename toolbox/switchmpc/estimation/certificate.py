"""What an observer's bounds prove, and what they cost."""

import numpy as np

from ..errors import CollapseError
from ..form.steady import limit_names
from ..online.conditions import check_cores
from ..sets.checker import Checker
from ..sets.implicit import Cores, implicit_funnels
from .engine import SensedDesign
from .error_runs import ModeError, limit_rows, slowest_error


def check_observer(checker: Checker, design: SensedDesign) -> str:
    """Return the guarantee of the whole design."""
    errors = design.errors
    if errors is None:
        gains = [mode.gain for mode in design.observer.modes]
        decay, where = slowest_error(design.form, ModeError.of_modes(design.form.plant, gains))
        checker.note(f"no growth of the observer's error was found; it is slowest {where}", 1 - decay)
        return "the inputs keep their limits and rates. The design is not certified, so nothing else is promised"
    form = errors.form
    cores = Cores([np.zeros((1, form.size))] * len(form.modes), list(errors.sets), (1,))
    with Checker(form.unit, form.modes[0]) as own:
        try:
            funnels = implicit_funnels(form, cores, 1.0, disturbances=errors.drivers)
            check_cores(own, form, funnels, cores, 1.0, ", observer's error")
        except CollapseError:
            own.note("noise and loads leave room in the sets of the observer's error", -1.0)
    checker.conditions += own.conditions
    return (
        "from an estimate in the domain and an allowed first error, every problem is feasible and the true plant keeps "
        "its limits for ever, under all noise and loads within their bounds"
    )


def limits_given_up(design: SensedDesign) -> list[tuple[str, str, str, str]]:
    """The mode, the limit, what is taken off it, and the share of its distance from the centre that this is."""
    assert design.errors is not None
    form, plant, rows = design.stated, design.stated.plant, []
    lifted = plant.unshown(np.eye(plant.n_shown))
    for index, (mode, losses) in enumerate(zip(form.modes, design.errors.losses, strict=True)):
        model, states = mode.source.model, form.n_states
        normals, of_outputs = limit_rows(model), model.feedthrough
        room = np.concatenate([model.X.b - model.X.A @ mode.held[:states], of_outputs.b - of_outputs.A @ mode.held])
        for normal, loss, own_room in zip(normals, losses, room, strict=True):
            if normal.any() and np.isfinite(own_room):
                name = limit_names(
                    (lifted @ normal)[None], plant.shown(mode.given_unit[:states]), plant.shown_labels.names
                )
                rows.append(
                    (form.rules.label(index), name.removeprefix("the "), f"{loss:.3g}", f"{loss / own_room:.1%}")
                )
    return rows
