"""Runs that are worked out a stay at a time, against the same runs step by step."""

import numpy as np
import pytest

from switchmpc import Mode, Polyhedron, SwitchedSystem
from switchmpc.estimation.error_runs import ModeError, worst_in_runs
from switchmpc.form import walks
from switchmpc.form.plant import Cover
from switchmpc.model.system import form_of


@pytest.mark.parametrize("smoothing", [0.0, 0.85])
def test_the_worst_error_is_that_of_a_run_step_by_step(monkeypatch, smoothing):
    square, interval = Polyhedron.box([-1, -1], [1, 1]), Polyhedron.box([-1], [1])
    seen = {"X": square, "U": interval, "sensors": [[1.0, 0.0]], "noise": [0.01]}
    modes = [Mode([[0.9, turn], [-turn, 0.8]], [[0.0], [1.0]], **seen) for turn in (0.3, -0.1)]
    plant = form_of(SwitchedSystem(modes, 3), Cover()).plant
    errors = ModeError.of_modes(plant, [np.array([[0.5], [0.2]]), np.array([[0.3], [-0.1]])], smoothing)
    # A decay of 0.5 leaves 18 steps for the error to build up, and then a dwell time.
    signal = [0] * 7 + [1] * 3 + [0] * 11 + [1] * 4 + [0] * 5
    for walk in ("unhurried", "fastest"):
        monkeypatch.setattr(walks, walk, lambda *_: signal)

    expected, echoes = [0.0, 0.0], np.zeros((errors[0].size, 0))
    for step, mode in enumerate(signal):
        if step >= 20:
            expected[mode] = np.maximum(expected[mode], np.abs(errors[mode].watched_rows @ echoes).sum(axis=1))
        echoes = np.hstack([errors[mode].matrix @ echoes, *errors[mode].generators])
    for found, own in zip(worst_in_runs(plant.graph, errors, 0.5, random_runs=0), expected, strict=True):
        assert found == pytest.approx(own, rel=1e-12)
