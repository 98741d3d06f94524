"""Stated limits. Input past one of them is refused at once."""

STATES = 100
INPUTS = 50
OUTPUTS = 2000
MODES = 64
MODEL_VERTICES = 1024
# The parameters of a function that have a range, with the scheduled one.
PARAMETERS = 8
# In steps, for each delay and dead time. The inputs that are on their way count towards the states.
DELAY = 100
STATES_WITH_DELAYS = 150
ORDER = 10
HORIZON = 500
PREVIEW = 500
DWELL = 1000
NOTICE = 500
STEPS = 10_000_000
MAGNITUDE = 1e50
COVER = 1000
RUNGS = 16

FACETS = 20_000
VERTICES = 2_000_000
ROUNDS = 3000
FUNNEL = 5000
REGIONS = 20_000
TREE_NODES = 1000
QP_ENTRIES = 50_000_000
# The size of a table of whole numbers in exact arithmetic.
EXACT_BITS = 60_000_000
CORE_ROWS = 6000
# The entries of QPs and sets that a controller keeps for later steps. Past this they are built again.
KEPT_ENTRIES = 8_000_000
STRESS_SEQUENCES = 100_000

PROBLEM_FILE_BYTES = 4 * 2**20
LOG_FILE_BYTES = 64 * 2**20
BINARY_FILE_BYTES = 256 * 2**20
UNPACKED_BYTES = 512 * 2**20
NESTING = 20
FILE_ENTRIES = 200_000
# The numbers in the tables of generated C.
C_NUMBERS = 20_000_000
# In instructions a step. A larger budget counts as this one.
BUDGET = 2_000_000_000
