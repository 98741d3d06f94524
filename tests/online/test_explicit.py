import numpy as np
import pytest

from support import design
from switchmpc import InfeasibleError, ModelError
from switchmpc.online.images import LoopImages


@pytest.mark.parametrize(
    ("kind", "name", "when"),
    [
        ("stage-dwell", "two_mode", (0, 0)),
        ("stage-dwell", "three_state", (0, 0)),
        ("stage-dwell", "large_scale_bounds", (0, 0)),
        ("stage-dwell", 6, (0, 0)),
        ("variable-horizon", "two_mode", (0, 0)),
        ("variable-horizon", "four_mode", (3, 20)),
        ("short-horizon", "three_state", (1, 1)),
        ("robust", "two_mode", (2, 0)),
    ],
)
def test_the_law_is_the_qps_and_fills_its_feasible_set(kind, name, when):
    mpc = design(kind, name)
    law = mpc.to_explicit(1, *when)
    assert sum(region.volume for region in law.regions) == pytest.approx(law.domain.volume, rel=1e-6)
    for x in law.domain.sample(300, 0):
        assert law(x) == pytest.approx(mpc.evaluate(x, 1, *when).u, abs=1e-7)
        assert x in law.regions[law.region_of(x)]
    for outside in 1.001 * law.domain.vertices:
        plan = mpc.evaluate(outside, 1, *when)
        assert plan.level_raised or not (plan.feasible and plan.state_within_limits)
        with pytest.raises(InfeasibleError):
            law(outside)


@pytest.mark.parametrize("name", ["two_mode", "three_state"])
@pytest.mark.parametrize("by_edges", [True, False])
def test_images_hold_the_true_closed_loop(name, by_edges):
    mpc = design("stage-dwell", name)
    mode, start = mpc.system.modes[0], mpc.stage_sets[0]
    loop, image = LoopImages(mpc._design.form.modes[0], mpc._law(0), by_edges), start._shape.body
    points = np.vstack([start.vertices, start.sample(200, 0)])
    for _ in range(3):
        image = loop.image(image)
        points = np.array([mode.A @ x + mode.B @ mpc.evaluate(x, 0).u for x in points])
        assert 0.95 < (image.H @ points.T).max() <= 1 + 1e-7


def test_implicit_designs_have_no_explicit_law():
    with pytest.raises(ModelError, match="exact sets"):
        design("implicit").to_explicit()
