/* What Python calls. All numbers cross as doubles. */
#include "NAME.c"

#ifdef __cplusplus
extern "C" {
#endif

/* Which of the arguments were given. */
enum { HAS_LAST_INPUT = 1, HAS_LOADS = 2, HAS_REFERENCE = 4, IS_OF_OUTPUTS = 8, HAS_ESTIMATE = 16, HAS_STATE = 32 };

typedef struct {
    double x[NAME_SENSORS], reference[NAME_REFERENCE], last_input[INPUTS], loads[NAME_LOADS];
    double estimate[NAME_OBSERVED], u[INPUTS];
} arguments;

typedef struct {
    double level_raised, early_switch, softened, reference_limited, measurement_missing, unexplained, out_of_budget;
    double level, work, target[NAME_STATES], target_input[INPUTS], estimate[NAME_STATES], load_estimate[NAME_LOADS];
} report;

static real *narrowed(real *to, const double *from, int count)
{
    for (int i = 0; i < count; i++) to[i] = (real)from[i];
    return to;
}

static void widen_all(double *to, const real *from, int count)
{
    for (int i = 0; i < count; i++) to[i] = from[i];
}

long bridge_size(void) { return (long)sizeof(NAME_state); }

int bridge_reset(NAME_state *state, const arguments *call, int given)
{
    real last_input[INPUTS];
    int result = NAME_OK;
    NAME_reset(state, given & HAS_LAST_INPUT ? narrowed(last_input, call->last_input, INPUTS) : NULL);
#if HAS_SENSORS
    real estimate[NAME_OBSERVED], loads[NAME_LOADS];
    narrowed(estimate, call->estimate, NAME_OBSERVED);
    if (given & HAS_LOADS) result |= NAME_set_last_load(state, narrowed(loads, call->loads, NAME_LOADS));
    if (given & HAS_ESTIMATE) result |= NAME_set_estimate(state, estimate);
    if (given & HAS_STATE) {
        copy(state->memory.first_stage, estimate, STATES);
        state->memory.first_estimate = OF_ALL_STATES;
    }
#endif
    return result;
}

static int tell(NAME_state *state, const arguments *call, int given)
{
    real last_input[INPUTS];
#if HAS_SENSORS
    real loads[NAME_LOADS];
    if (given & HAS_LOADS) NAME_set_loads(state, narrowed(loads, call->loads, NAME_LOADS));
#endif
    return given & HAS_LAST_INPUT ? NAME_set_last_input(state, narrowed(last_input, call->last_input, INPUTS)) : 0;
}

/* An error leaves the run as it was, with its last input and loads. So it does for a skip. */
int bridge_step(NAME_state *state, arguments *call, int given, int mode)
{
    real x[NAME_SENSORS], reference[NAME_REFERENCE], u[INPUTS];
    memory before = state->memory;
    int result = tell(state, call, given);
    narrowed(x, call->x, NAME_SENSORS);
    narrowed(reference, call->reference, NAME_REFERENCE);
    int kind = given & IS_OF_OUTPUTS ? OF_OUTPUTS : OF_STATES;
    if (result >= 0) result = take_step(state, x, mode, given & HAS_REFERENCE ? reference : NULL, kind, u);
    state->workspace.announced.is_known = 0;
    if (result < 0)
        state->memory = before;
    else
        widen_all(call->u, u, INPUTS);
    return result;
}

#if NAME_PREVIEW
/* The rows are for the next call of bridge_step. */
int bridge_preview(NAME_state *state, const double *rows, int count, int width, int given)
{
    real own[NAME_PREVIEW * (NAME_REFERENCE + NAME_LOADS)];
    narrowed(own, rows, count * width);
#if HAS_SENSORS
    if (given & HAS_LOADS) return NAME_set_next_loads(state, own, count);
#endif
    return set_next(state, own, count, given & IS_OF_OUTPUTS ? OF_OUTPUTS : OF_STATES);
}
#endif

int bridge_skip(NAME_state *state, const arguments *call, int given, int mode)
{
    memory before = state->memory;
    int result = tell(state, call, given);
    if (result >= 0) result = NAME_skip(state, mode);
    state->workspace.announced.is_known = 0;
    if (result < 0) state->memory = before;
    return result;
}

void bridge_report(const NAME_state *state, int result, report *told)
{
    const memory *now = &state->memory;
    int has_estimate = HAS_SENSORS && now->steps;
    told->level_raised = now->level_raised;
    told->early_switch = (result & NAME_EARLY_SWITCH) != 0;
    told->softened = (result & NAME_SOFTENED) != 0;
    told->reference_limited = now->reference_limited;
    told->measurement_missing = (result & NAME_MISSING) != 0;
    told->unexplained = (result & NAME_UNEXPLAINED) != 0;
    told->out_of_budget = (result & NAME_OUT_OF_BUDGET) != 0;
    told->level = now->level;
    told->work = (double)NAME_work(state);
    widen_all(told->target, now->target, NAME_STATES);
    widen_all(told->target_input, now->target + NAME_STATES, INPUTS);
    for (int i = 0; i < NAME_STATES; i++) told->estimate[i] = has_estimate ? (double)now->estimate[i] : (double)NAN;
    for (int i = 0; i < NAME_LOADS; i++) told->load_estimate[i] = has_estimate ? (double)now->load_estimate[i] : (double)NAN;
}

#ifdef __cplusplus
}
#endif
