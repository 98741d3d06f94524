import json
import tomllib

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import switchmpc
from support import DATA, design, plant
from switchmpc import Mode, ModelError, Polyhedron, SwitchedSystem, VariableHorizonMPC, load, load_system

TOML = (DATA / "two_mode.toml").read_text(encoding="utf-8")
TABLE = tomllib.loads(TOML)
JSON = json.dumps(TABLE, ensure_ascii=False, indent=1)
FIRST_A = "[[0.1397, -0.9598], [1.4822, 0.3995]]"


@pytest.fixture
def write(tmp_path):
    def save(content, name="plant.toml", encoding="utf-8"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return tmp_path / name

    return save


def assert_the_usual_design(mpc):
    for mode in (0, 1):
        assert np.array_equal(mpc.domain(mode).A, design("variable-horizon").domain(mode).A)
        assert np.array_equal(mpc.domain(mode).b, design("variable-horizon").domain(mode).b)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize(("name", "text"), [("plant.toml", TOML), ("plant.json", JSON)], ids=["toml", "json"])
def test_encodings_and_line_ends(write, name, text, encoding, newline):
    mpc = load(write(text.replace("\n", newline), name, encoding))
    assert_the_usual_design(mpc)
    assert (mpc.system.mode_names, mpc.system.state_units) == (("cruise", "montée"), ("m", "°/s"))


def test_python_control_gives_the_same_design():
    modes = [
        Mode.from_state_space(control.ss(m.A, m.B, np.eye(2), 0, True), X=m.X, U=m.U) for m in plant("two_mode").modes
    ]
    assert_the_usual_design(VariableHorizonMPC(SwitchedSystem(modes), 5, 7))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("x_max", "X_MAX"),
        (" = ", "\u00a0=\u00a0"),
        ("A =", "a ="),
        ("[controller]", "[Controller]"),
        ("[[modes]]", "[[MODES]]"),
        ("variable-horizon", "Variable_Horizon"),
        ("n_min = 5", 'N-Min = "5"'),
        ("n_max = 7", "n_max = [7, 7.0]"),
        ("dwell = 2\n", ""),
        ("x_max = 5", "x_max = [5, 5]\nx_min = -5"),
        ("x_max = 5", 'X = {A = "[1 0; 0 1; -1 0; 0 -1]", b = [5, 5, 5, 5]}'),
        ("x_max = 5", "C = [[1, 0], [0, 1]]\ny_max = 5"),
        ("[[0.5], [1]]", "[0.5, 1]"),
        ("[[0.5], [1]]", '"[.5; 1]"'),
        (FIRST_A, '"[0.1397 -0.9598; 1.4822 0.3995]"'),
        (FIRST_A, '"[0.1397,-0.9598;1.4822,0.3995];"'),
        (FIRST_A, '"""[0.1397, \u22120.9598\n 1.4822, 3.995e-1]"""'),
        (FIRST_A, f'"{FIRST_A}"'),
        (FIRST_A, "[0.1397 -0.9598; 1.4822 0.3995]"),
    ],
)
def test_as_people_type_it(write, old, new):
    assert_the_usual_design(load(write(TOML.replace(old, new))))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("u_max = 1.5", "u_mx = 1.5", "mode 0: unknown key 'u_mx'; did you mean 'u_max'"),
        ("n_min", "nmim", "did you mean 'n_min'"),
        ("[controller]", "[controler]", "did you mean 'controller'"),
        ("variable-horizon", "variable", "did you mean 'variable-horizon'"),
        ("n_min = 5", "", "needs the key 'n_min'"),
        ("n_min = 5", "n_min = 5\nhorizon = 3", "has no key 'horizon'"),
        ("n_min = 5", "n_min = 5\nw_max = 1", "would ignore the disturbance"),
        ("Q = 1", "Q = 1\nq = 2", "given twice"),
        ("u_max = 1.5", 'u_max = "1,5"', "ambiguous"),
        ("u_max = 1.5", "u_max = true", "must be numbers"),
        ("u_max = 1.5", "u_max = -1.5", "mode 0 .'cruise'.: U is empty.*u_min is minus u_max"),
        ("x_max = 5", "x_max = [1, 2, 3]", "one number or 2"),
        ("x_max = 5", "x_max = 5\ny_max = 1", "need the matrix C"),
        (FIRST_A, '"[0,1 -0,9; 1,4 0,3]"', "decimal commas"),
        (FIRST_A, '"[1 2; 3]"', "differ in length"),
        (FIRST_A, '"eye(2)"', "is not one"),
        (FIRST_A, "[[nan, 0], [0, 1]]", "NaN"),
        ("state_names", "dt = 0.1\nstate_names", "continuous"),
        ("dwell = 2", "dwell = 5000", "limit of 1000"),
        ("n_max = 7", "n_max = 501", "limit of 500"),
        ("n_max = 7", "n_max = ", "not valid TOML.*line 7"),
    ],
)
def test_refusals_name_the_file_and_the_cause(write, old, new, message):
    with pytest.raises(ModelError, match=rf"plant\.toml: .*{message}"):
        load(write(TOML.replace(old, new)))


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        (b"", "a.toml", "empty"),
        (bytes(range(256)), "a.toml", "not text"),
        (b" " * (4 * 2**20 + 1), "a.toml", "limit of 4 MiB"),
        (b"[" * 100_000, "a.json", "nesting"),
        (b"a" + b".a" * 100_000 + b" = 1", "a.toml", "nesting"),
        (b'{"dt": 1, "dt": 2}', "a.json", "twice"),
        (TOML.encode() + b"# \xe9", "a.toml", "save it as UTF-8"),
        ('name = "полёт"'.encode("cp1251"), "a.toml", "save it as UTF-8"),
        (b'{"dt": 1,}', "a.json", "remove the comma"),
        (b"[1]", "a.json", "expected a table"),
        (json.dumps({"modes": [{}] * 65}).encode(), "a.json", "limit of 64"),
        (json.dumps({"modes": [{"A": np.eye(101).tolist(), "B": [1] * 101}]}).encode(), "a.json", "limit of 100"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_limits_and_files_that_are_no_problem_files(write, content, name, message):
    with pytest.raises(ModelError, match=message):
        load(write(content, name))


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(FileNotFoundError, match="no such file"):
        load(tmp_path / "gone.toml")
    with pytest.raises(ModelError, match="cannot be read"):
        load(tmp_path)


@pytest.mark.parametrize(
    ("controller", "kind"),
    [
        ({}, switchmpc.MaximalDomainMPC),
        (
            {"kind": "maximal-domain", "horizon": [1, 2], "sets": "implicit", "solver": "quadprog"},
            switchmpc.MaximalDomainMPC,
        ),
        ({"kind": "short-horizon", "n_min": 5, "n_max": 7, "first_dwell": [6, 5]}, switchmpc.ShortHorizonMPC),
        ({"w_max": 0.05}, switchmpc.RobustMPC),
        ({"kind": "switch-rci"}, switchmpc.SwitchRCIMPC),
        ({"kind": "stage-dwell", "horizon": 2, "terminal_shortcut": False}, switchmpc.StageDwellMPC),
        ({"kind": "min-max", "horizon": 2}, switchmpc.MinMaxMPC),
    ],
)
def test_every_kind_of_controller(write, controller, kind):
    mpc = load(write(json.dumps(TABLE | {"controller": controller}), "plant.json"))
    assert type(mpc) is kind
    assert mpc.solver == controller.get("solver", mpc.solver)


def test_continuous_time_defaults_transitions_and_disturbances_by_mode(write):
    modes = [{"name": "a", "A": 1, "w_max": 0.1}, {"name": "b", "A": 0, "u_max": 3, "w_min": -0.1, "w_max": 0.2}]
    table = {
        "continuous": True,
        "dt": 0.5,
        "B": 1,
        "x_max": 4,
        "u_max": 1,
        "dwell": [2, 3],
        "transitions": [["a", "b"]],
        "modes": modes,
    }
    mpc = load(write(json.dumps(table), "plant.json"))
    system = mpc.system
    assert (system.modes[0].A.item(), system.modes[1].B.item()) == pytest.approx((np.exp(0.5), 0.5))
    assert (system.dwell, system.transitions, system.modes[1].U.volume) == ((2, 3), ((0, 1),), pytest.approx(6))
    assert mpc.W[1] == Polyhedron.box([-0.1], [0.2])


junk = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["A", "b", "0", "cruise"]), inner, max_size=2)
    ),
    max_leaves=5,
)


@pytest.mark.parametrize(
    "key",
    [
        "A",
        "B",
        "X",
        "x_min",
        "u_max",
        "Q",
        "C",
        "W",
        "name",
        "dwell",
        "dt",
        "transitions",
        "state_names",
        "modes",
        "matrices",
    ],
)
@pytest.mark.filterwarnings("ignore:.*limit is moved out by")
@given(value=junk)
def test_any_value_gives_a_plant_or_a_model_error(tmp_path_factory, key, value):
    table = json.loads(JSON)
    (table["modes"][0] if key in table["modes"][0] else table)[key] = value
    path = tmp_path_factory.getbasetemp() / "junk.json"
    path.write_text(json.dumps(table))
    try:
        assert load_system(path).n_states == 2
    except ModelError as error:
        assert "junk.json" in str(error)
