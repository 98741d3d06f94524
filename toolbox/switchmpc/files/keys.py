"""The keys of a problem, in any file format."""

DISTURBANCE_KEYS = ("W", "w_min", "w_max")
LAG_KEYS = ("gain", "time_constant", "load_gain", "load_time_constant")
TRANSFER_KEYS = ("num", "den", "dead_time", "load_num", "load_den", "load_dead_time", "y_trim", *LAG_KEYS)
SENSING_KEYS = ("sensors", "noise", "E", "load", "load_min", "load_max")
MODE_KEYS = (
    *("name", "A", "B", "C", "D", "Q", "R", "R_rate", "dwell", "max_dwell", "f", "x_trim", "u_trim"),
    *("X", "x_min", "x_max", "U", "u_min", "u_max", "dU", "du_min", "du_max", "Y", "y_min", "y_max"),
    *("vertices", "gain_error"),
    *DISTURBANCE_KEYS,
    *SENSING_KEYS,
    *TRANSFER_KEYS,
)
VERTEX_KEYS = ("A", "B", "f")
LABEL_KEYS = ("state_names", "state_units", "input_names", "input_units")
LOAD_LABEL_KEYS = ("load_names", "load_units")
SCENARIO_KEYS = ("x0", "u0", "reference", "output_reference", "load", "load_step", "steps")
LATE_KEYS = ("delay", "mode_delay", "measured_loads")
OUTPUT_LABEL_KEYS = ("output_names", "output_units")
TOP_KEYS = (
    "controller",
    "scenario",
    "modes",
    "matrices",
    "dt",
    "time_unit",
    "continuous",
    "transitions",
    "notice",
    *LABEL_KEYS,
    *OUTPUT_LABEL_KEYS,
    *LOAD_LABEL_KEYS,
    *LATE_KEYS,
    *MODE_KEYS,
)
# What other tools and textbooks call some keys. An error points from such a word to ours.
OTHER_NAMES = {
    "dead_time": ("InputDelay", "OutputDelay", "IODelay", "time_delay", "transport_delay", "theta", "Td"),
    "time_constant": ("tau", "Tp", "lag"),
    "gain": ("K", "Kp"),
    "dt": ("Ts", "sample_time", "sampling_time", "sample_period"),
    "du_max": ("deltaMax", "rate", "rate_max", "rate_limit", "slew_rate"),
    "du_min": ("deltaMin", "rate_min"),
    "R_rate": ("deltaPenalty", "move_suppression"),
    "reference": ("setpoint", "target", "r"),
    "max_dwell": ("dwell_max", "longest_stay", "max_stay"),
    "horizon": ("N", "prediction_horizon"),
}
