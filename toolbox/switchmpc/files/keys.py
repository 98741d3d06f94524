"""The keys of a problem, in any file format."""

DISTURBANCE_KEYS = ("W", "w_min", "w_max")
MODE_KEYS = (
    *("name", "A", "B", "C", "D", "Q", "R", "R_rate", "dwell", "f", "x_trim", "u_trim"),
    *("X", "x_min", "x_max", "U", "u_min", "u_max", "dU", "du_min", "du_max", "Y", "y_min", "y_max"),
    *DISTURBANCE_KEYS,
)
LABEL_KEYS = ("state_names", "state_units", "input_names", "input_units")
SCENARIO_KEYS = ("x0", "u0", "reference", "steps")
TOP_KEYS = ("controller", "scenario", "modes", "matrices", "dt", "continuous", "transitions", *LABEL_KEYS, *MODE_KEYS)
