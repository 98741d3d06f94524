"""A design's certificate: the conditions that are checked, and what they guarantee."""

from ..estimation.certificate import check_observer
from ..form.centres import rests_at_trim
from ..form.error_ranges import is_uncertain
from ..sets.checker import Checker
from ..sets.clock_conditions import check_graph
from ..sets.conditions import check_error_bounds, check_exact_sets, check_implicit_sets
from .design import Design

KEEPS = "from any start in the domain, each step finds an input and the constraints hold for ever"


def check_design(checker: Checker, design: Design, terminal_invariance: str) -> str:
    """Return the guarantee."""
    check_graph(checker, design.form.graph, design.graph)
    for number, rung in enumerate(design.rungs):
        suffix = f", contraction {rung.contraction:g}" if number else ""
        if rung.is_exact:
            opening = () if number else design.opening
            check_exact_sets(checker, rung, opening, design.graph, design.n_min, terminal_invariance, suffix)
        else:
            check_implicit_sets(checker, rung, design.graph, suffix)
    for switching_set in design.named_sets.get("switching_set", []):
        for mode, funnel in enumerate(design.sets.funnels):
            checker.mode, name = design.form.modes[mode], f"{design.graph.describe(mode)}: the switching set is in G[0]"
            checker.corners_inside(name, switching_set.H, funnel.sets[0].H)
    if design.form.plant.covers_its_error:
        check_error_bounds(checker, design.stated)
    if design.sensing is not None:
        return check_observer(checker, design.form, *design.sensing)
    return converges(design) if terminal_invariance == "lqr" else KEEPS


def converges(design: Design) -> str:
    """Return what is proved of where the state goes."""
    form, is_robust = design.form, design.sets.is_robust
    keeps = f"{KEEPS}, under every disturbance in W" if is_robust else KEEPS
    contracts = form.shares_centre and not design.is_off_trim and not design.sets.has_joined_domain
    if design.graph.has_clocks:
        return keeps + _where_it_goes_with_clocks(design, contracts and not is_robust)
    if not design.is_sure_to_settle:
        return keeps
    if is_robust:
        calm = "no disturbance and an exact model" if form.plant.covers_its_error else "no disturbance"
        return f"{keeps}. With {calm}, the state goes to its target once mode and reference stay constant"
    place = "the origin" if form.is_linear and not design.is_off_trim else "its target"
    if not contracts and form.graph.can_switch:
        return f"{keeps}, and the state goes to {place} once the mode stays constant"
    guarantee = f"{keeps}, and the state goes to {place}"
    if design.tracks:
        guarantee += ". With a reference, it goes to its target once mode and reference stay constant"
    return guarantee


def _where_it_goes_with_clocks(design: Design, contracts: bool) -> str:
    """Return further sentences. A design that ``contracts`` does so at each switch, about the centre of all modes."""
    trims = [rests_at_trim(mode.source, mode.centre_pair) for mode in design.form.modes]
    text = ". With no reference, the state goes to its trim or the origin" * (contracts and all(trims))
    if design.graph.lasting_modes and design.is_sure_to_settle:
        calm = "With no disturbance and an exact model, the" if design.sets.is_robust else "The"
        text += f". {calm} state goes to its target once the reference, and a mode with no max_dwell, stay constant"
    return text or ". Nothing is promised of where the state goes"


def error_caveats(design: Design) -> str:
    """Return what a guarantee has to add about the error of the model, as further sentences."""
    plant = design.form.plant
    errors = [model.uncertainty for model in plant.models if model.uncertainty is not None]
    text = ""
    if plant.covers_its_error:
        covered = "; ".join(dict.fromkeys(error.text for error in errors))
        text = f". The limits hold under the model's error too, which may change at each step: {covered}"
    elif is_uncertain(plant):
        return ". This holds for the model alone, and not for its stated error"
    if any(error.is_estimated for error in errors):
        text += (
            ". The bound on the function's error was estimated from samples and has a margin. It is no proof, and all "
            "of this rests on it"
        )
    return text
