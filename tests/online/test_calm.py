"""The ellipsoid in which the generated C looks at no row, against all the rows."""

from contextlib import suppress
from itertools import product

import numpy as np
import pytest

from support import hoist, random_affine, real
from switchmpc import CollapseError, MaximalDomainMPC, load_system
from switchmpc.controllers.stepping import stepper_of
from switchmpc.online.calm import calm_region
from switchmpc.online.qp import QP
from switchmpc.online.store import Phase
from switchmpc.online.target import Reference
from switchmpc_demos import switching
from switchmpc_demos.real import FILES
from tiers import slow


def excess(qp, parameters):
    return np.concatenate([values.ravel() for values in QP(qp.lqr.prediction, qp.blocks).excess(parameters, None)[2]])


def worst_excesses(mpc):
    """From the ellipsoid's surface, about targets that lie inside and on the edge of the safe ones."""
    engine, generator = stepper_of(mpc).engine, np.random.default_rng(0)
    form = engine.form
    for mode in form.graph.lasting_modes:
        layout = engine.store.layout(Phase.TRACKING, 0, mode)
        qps = list(map(layout.qp, range(layout.last_age + 1)))
        if (region := calm_region(layout)) is None:
            continue
        for size in (0.2, 0.5, 1, 5, 50, -50):
            wish = (form.modes[mode].centre + size * form.unit * generator.normal(size=form.size))[: form.n_states]
            target = engine.policy.targets.nearest(mode, Reference(wish))
            if target.coordinates is None:
                continue
            for qp in qps:
                plan, ray = qp.lqr.prediction, generator.normal(size=form.size)
                share = 1 - layout.steady.spent @ target.coordinates - plan.margin
                start = target.set_point + share * np.linalg.solve(region, ray / np.linalg.norm(ray))
                parameters = plan.parameters(start.tolist(), target.coordinates, 1.0, 1.0)
                assert qp.lqr.ends_inside(parameters)
                yield excess(qp, parameters).max()
                # The proof's first half: on the rows that the start moves, the target takes only what it spends.
                spent = layout.steady.spent @ target.coordinates
                moved = excess(qp, plan.parameters((ray * form.unit).tolist(), None, 0.0, 0.0))
                at_rest = excess(qp, plan.parameters(target.set_point, target.coordinates, spent, spent))
                yield at_rest[np.abs(moved) > 1e-9].max() - plan.margin * spent


@pytest.mark.parametrize("name", ["hoist", *slow(*(name for name in FILES if name != "hoist"))])
def test_the_lqrs_plan_keeps_every_row_about_any_target(name):
    assert max(worst_excesses(real(name))) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("sets", ["exact", "implicit"])
@pytest.mark.parametrize("name", ["outage", "speed_zone"])
def test_so_it_does_with_a_longest_stay_or_a_notice(name, sets):
    assert max(worst_excesses(MaximalDomainMPC(load_system(switching.FILES[name]), sets=sets))) < 1e-6


@pytest.mark.slow
def test_and_where_the_modes_centres_differ():
    """A steady state that all modes share may then spend no share, and such a design has no ellipsoid."""
    systems = [load_system(switching.FILES["hopper"]), hoist(), *map(random_affine, range(3))]
    designs = []
    for system, sets in product(systems, ("exact", "implicit")):
        with suppress(CollapseError):  # linear feedback cannot carry every centre over to the next
            designs.append(MaximalDomainMPC(system, sets=sets))
    assert [mpc.sets for mpc in designs].count("implicit") >= 3
    assert max(value for mpc in designs for value in worst_excesses(mpc)) < 1e-6
