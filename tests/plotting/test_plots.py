import matplotlib.pyplot as plt
import numpy as np
import pytest

from support import design, scalar_mode
from switchmpc import (
    COLOURS,
    MaximalDomainMPC,
    Mode,
    ModelError,
    OutputFeedbackMPC,
    Polyhedron,
    SwitchedSystem,
    plot_run,
    plot_set,
    plot_states,
    save_figure,
)
from switchmpc_demos.plants import centred_box


def drawn(ax):
    return Polyhedron.from_vertices(ax.patches[-1].get_xy())


def test_a_set_is_drawn_on_the_axes_given():
    _, ax = plt.subplots()
    domain = design("maximal").domain(0)
    assert domain.plot(ax, label="domain") is ax
    assert drawn(ax) == domain
    assert drawn(domain.plot(dims=[1, 0])) == domain.project([1, 0])


def test_three_dimensions_and_more():
    ax = centred_box([1, 2, 3]).plot()
    ax.figure.canvas.draw()
    assert (ax.name, len(ax.collections[0].get_paths())) == ("3d", 6)
    wedge = centred_box([1] * 4) & Polyhedron([[1, 0, 0, 1]], [0])
    assert drawn(wedge.plot()).volume == pytest.approx(4)
    assert drawn(wedge.plot(view="slice")).volume == pytest.approx(2)
    assert drawn(design("implicit").domain(0).plot()).volume == pytest.approx(
        design("implicit").domain(0).volume, rel=0.005
    )
    with pytest.raises(ModelError, match="3-D axes"):
        wedge.plot(plt.subplots()[1], dims=[0, 1, 2])


def test_empty_flat_and_unbounded_sets():
    assert not Polyhedron.empty(2).plot().has_data()
    assert Polyhedron.box([0, 1], [2, 1]).plot().lines[0].get_xydata() == pytest.approx(np.array([[0, 1], [2, 1]]))
    assert centred_box([1]).plot().lines[0].get_xdata() == pytest.approx([-1, 1])
    assert len(Polyhedron.box([0, 0, 1], [1, 1, 1]).plot().collections) == 1
    half = Polyhedron([[1, 1]], [1])
    assert drawn(half.plot()) <= half


def test_a_run_is_drawn_with_each_modes_bounds():
    run = design("maximal").simulate([3, -2], [0, 0, 1, 1])
    axes = run.plot()
    assert [ax.get_ylabel() for ax in axes] == ["x1", "x2", "u1", "mode"]
    assert axes[1].lines[0].get_ydata() == pytest.approx(run.x[:, 1])
    assert axes[2].lines[1].get_ydata() == pytest.approx([1.5, 1.5, 1, 1, 1])
    assert run.plot_phase().lines[0].get_xydata() == pytest.approx(run.x)
    assert len(run.plot(plt.subplots(3)[1])) == 3
    assert [text.get_text() for text in plot_states(run).get_legend().get_texts()] == ["x1", "x2"]


@pytest.mark.parametrize("name", ["two_mode", "three_state"])
def test_a_partition_fills_its_domain(name):
    law = design("stage-dwell", name).to_explicit()
    area = sum(Polyhedron.from_vertices(path.vertices).volume for path in law.plot().collections[0].get_paths())
    assert area == pytest.approx((law.domain if name == "two_mode" else law.domain.slice(2)).volume)


def test_names_and_units_reach_the_plots_as_text(tmp_path):
    system = SwitchedSystem([scalar_mode(1.1, name=r"$\bad{$", dt=0.1)], state_names=["cost $a$"], state_units=["k$"])
    mpc = MaximalDomainMPC(system)
    with plt.rc_context({"svg.fonttype": "none"}):
        save_figure(mpc.simulate([1], [0, 0]).plot(), tmp_path / "run.svg")
        save_figure(mpc.domain(0).plot(), tmp_path / "set.svg")
    assert all(text in (tmp_path / "run.svg").read_text() for text in (r"$\bad{$", "cost $a$", "[k$]", "time [s]"))
    assert "cost $a$ [k$]" in (tmp_path / "set.svg").read_text()


def legend_of(axes):
    (legend,) = axes[0].figure.legends
    return {text.get_text(): key.get_color() for text, key in zip(legend.get_texts(), legend.get_lines(), strict=True)}


def test_a_run_from_sensors_explains_each_line_and_shows_a_load_only_if_there_is_one():
    mode = scalar_mode(0.9, b=0.1, x_max=0.8, noise=0.001)
    mpc = OutputFeedbackMPC(SwitchedSystem([mode], load_names=["wind"], load_units=["N"]), certified=False)
    axes = mpc.simulate([0], 60, reference=[0.9], noise=0).plot()
    colours = legend_of(axes)
    assert list(colours) == ["true value", "estimated", "measured", "reference", "target", "limit"]
    assert len(set(colours.values())) == 6 and [ax.get_ylabel() for ax in axes] == ["x1", "u1", "mode"]
    assert mpc.simulate([0], 60, load=0.1).plot()[2].get_ylabel() == "wind\n[N]"


def test_no_panel_magnifies_rounding():
    run = MaximalDomainMPC(Mode(np.diag([0.5, 0.5]), [1, 0])).simulate([1, 1e-15], 20)
    assert np.ptp(run.plot()[1].get_ylim()) > 0.01


def test_several_runs_share_one_figure():
    runs = {f"$ {start}": design("maximal").simulate([start, 0], [0] * (5 + start)) for start in (1, 2)}
    axes = plot_run(runs)
    traces = [line for line in axes[0].lines if line.get_gid() == "true value"]
    assert all(np.array_equal(line.get_ydata(), run.x[:, 0]) for line, run in zip(traces, runs.values(), strict=True))
    assert list(legend_of(axes).values())[:2] == [line.get_color() for line in traces] == list(COLOURS[:2])
    assert list(legend_of(plot_run(list(runs.values())))) == ["run 0", "run 1", "limit"]
    with pytest.raises(ModelError, match="same states"):
        plot_run([*runs.values(), MaximalDomainMPC(scalar_mode(1)).simulate([1], 3)])


def test_the_legend_of_a_spatial_plot_lies_within_its_figure():
    ax = centred_box([1, 2, 3]).plot(label="the domain of the first mode")
    ax.figure.canvas.draw()
    assert all(ax.figure.bbox.contains(*corner) for corner in ax.get_legend().get_window_extent().corners())


def test_sets_with_unequal_faces_scale_the_spatial_axes_to_their_vertices():
    wedge = centred_box([1, 2, 3]) & Polyhedron([[1, 1, 1]], [1])
    for _ in range(5):
        np.full(1000, 1e300)  # what unset memory may hold next
        assert np.abs(plot_set([wedge, 0.5 * wedge]).get_w_lims()).max() < 4


def test_projections_and_slices_keep_their_names_and_a_difference_can_be_drawn():
    for kind in ("exact", "implicit"):
        domain = MaximalDomainMPC(
            SwitchedSystem([Mode(0.5 * np.eye(3), [1, 1, 1], centred_box([1] * 3))], state_names=[*"abc"]), sets=kind
        ).domain()
        assert domain.project([2, 0]).plot().get_xlabel() == "c" and domain.slice(0).plot().get_xlabel() == "b"
    assert len(plot_set(centred_box([2, 2]).difference(centred_box([1, 1]))).patches) == 4
    with pytest.raises(ModelError, match="one list"):
        plot_set(centred_box([2, 2]), centred_box([1, 1]))
