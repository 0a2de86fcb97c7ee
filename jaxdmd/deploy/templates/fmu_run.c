typedef enum { INSTANTIATED, INITIALISING, STEPPING, TERMINATED } Phase;

/* All that is saved and restored. It holds no pointer, so its bytes are its serialised form. */
typedef struct {
    char guid[40];
    int phase, uses_initial;
    /* Until the first step, the run begins anew with whatever was set. */
    int has_moved, has_ended;
    /* The model's status after a failed step, and otherwise 0. */
    int fault, padding;
    double tail;
    double reals[FIRST_VALUE], slopes[FIRST_VALUE];
    double run[${NAME}_STATE];
} State;

/* How much has been computed since the state last changed. */
typedef enum { NOTHING, RUN, VALUES, SIGMA } Known;

typedef struct {
    Callbacks callbacks;
    const char *name;
    State state;
    double stop_time;
    int warned_of_guess, warned_of_error;
    Known known;
    int status;
    double outputs[REALS - FIRST_VALUE], ahead[FIRST_VALUE];
    ${name}_run run;
} Unit;

static const char *const categories[] = {
    "", "logStatusWarning", "logStatusDiscard", "logStatusError"
};

/* Logs a message, and has the value of its status. The importer does the formatting. */
#define SAY(unit, status, ...) \
    ((unit)->callbacks.logger((unit)->callbacks.environment, (unit)->name, status, \
                              categories[status], __VA_ARGS__), status)

static int is_finite(double x) { return x - x == 0.0; }

static void reset(Unit *unit) {
    memset(&unit->state, 0, sizeof unit->state);
    memcpy(unit->state.guid, GUID, sizeof GUID);
    memcpy(unit->state.reals, starts, sizeof starts);
    unit->stop_time = INFINITY;
    unit->warned_of_guess = unit->warned_of_error = 0;
    unit->known = NOTHING;
}

/* Brings the model's run to the present time, under the present inputs. */
static int resume(Unit *unit) {
    const State *state = &unit->state;
    const double *reals = state->reals;
    if (!state->has_moved)
        return ${name}_start(&unit->run, reals + FIRST_PARAM, is_steady ? 0.0 : reals[TIME],
                             reals + FIRST_CONTROL, state->uses_initial ? reals + FIRST_INITIAL : 0);
    memcpy(unit->run.memory, state->run, sizeof state->run);
    if (!has_controls) return ${NAME}_OK;
    return ${name}_step(&unit->run, state->tail, reals + FIRST_CONTROL);
}

/* Computes no more than is wanted, and returns the model's status. */
static int compute(Unit *unit, Known wanted) {
    double *sigma = wanted == SIGMA ? unit->outputs + ${NAME}_VALUES : 0;
    if (unit->state.fault) return unit->state.fault;
    if (unit->known >= wanted) return unit->status;
    if (unit->known == NOTHING) unit->status = resume(unit);
    if (wanted > RUN) unit->status = ${name}_observe(&unit->run, unit->outputs, sigma);
    unit->known = wanted;
    return unit->status;
}

static Status explain(Unit *unit, int status) {
    const double *reals = unit->state.reals;
    const int used = unit->state.uses_initial ? FIRST_VALUE : FIRST_INITIAL;
    double range[2];
    for (int i = 0; i < used; i++)
        if (!is_finite(reals[i]))
            return SAY(unit, FMI_ERROR, "%s is %g. Give a finite value.", names[i], reals[i]);
    for (int i = 0; status == ${NAME}_PARAMETER_OUT_OF_RANGE && i < ${NAME}_PARAMS; i++) {
        const double value = reals[FIRST_PARAM + i];
        if (value < ${name}_lower[i] || value > ${name}_upper[i])
            return SAY(unit, FMI_ERROR, "%s is %.15g, and the training runs cover %.15g to %.15g. "
                       "Stay within that, or fit a model to more runs.", names[FIRST_PARAM + i],
                       value, ${name}_lower[i], ${name}_upper[i]);
    }
    if (status != ${NAME}_TIME_OUT_OF_RANGE)
        return SAY(unit, FMI_ERROR, "A time or a step is far too large for the model's own step. "
                   "Give times in the unit of the training runs.");
    ${name}_time_range(&unit->run, reals + FIRST_PARAM, range);
    return SAY(unit, FMI_ERROR, "The time is %.15g, and at these parameters the model covers %.15g "
               "to %.15g. Start within that.", reals[TIME], range[0], range[1]);
}

/* The importer's status for one of the model. Each doubt is told once. */
static Status report(Unit *unit, int status) {
    if (unit->state.fault)
        return SAY(unit, FMI_ERROR, "A step has failed, so there is no answer. Reset the unit, or "
                   "restore an earlier state.");
    if (status < 0) return explain(unit, status);
    if (status == ${NAME}_GUESS && !unit->warned_of_guess) {
        unit->warned_of_guess = 1;
        return SAY(unit, FMI_WARNING, "At time %g: %s", unit->state.reals[TIME], $guess);
    }
    if (status == ${NAME}_UNTRUSTED && !unit->warned_of_error) {
        unit->warned_of_error = 1;
        return SAY(unit, FMI_WARNING, "At time %g: %s", unit->state.reals[TIME], $untrusted);
    }
    return FMI_OK;
}

/* Takes a resumed run to a later time, and returns the model's status. */
static int advance(Unit *unit, double until) {
    State *state = &unit->state;
    const double dt = until - state->reals[TIME];
    /* A step may be longer than a sample by rounding alone. */
    const double tail = dt < 1.001 * sample_time ? dt : sample_time;
    int status = ${NAME}_OK;
    for (int i = FIRST_CONTROL; i < FIRST_INITIAL; i++) {
        unit->ahead[i] = state->reals[i] + state->slopes[i] * (dt - tail);
        state->reals[i] += state->slopes[i] * dt;
    }
    if (dt > tail) status = ${name}_step(&unit->run, dt - tail, unit->ahead + FIRST_CONTROL);
    memcpy(state->run, unit->run.memory, sizeof state->run);
    state->reals[TIME] = until;
    state->tail = tail;
    state->has_moved = 1;
    unit->known = NOTHING;
    return status;
}

static Status failed(Unit *unit, int fault, Status status) {
    unit->state.fault = fault;
    return status;
}

static Status check_step(Unit *unit, double from, double size) {
    const double now = unit->state.reals[TIME];
    /* Importers round their times in many ways. */
    const double slack = 1e-3 * size + 1e-12 * fabs(now);
    if (!(size >= 0.0 && is_finite(size)))
        return SAY(unit, FMI_ERROR, "The step is %g. Give a finite one that is not negative.", size);
    if (!(fabs(from - now) <= slack))
        return SAY(unit, FMI_ERROR, "The step begins at %.15g, and the unit is at %.15g. To go back, "
                   "restore a saved state.", from, now);
    if (from + size > unit->stop_time + slack)
        return SAY(unit, FMI_ERROR, "The step ends at %.15g, after the stop time of %.15g. Set up "
                   "a later one, or none.", from + size, unit->stop_time);
    return FMI_OK;
}

static Status take_step(Unit *unit, double from, double size) {
    State *state = &unit->state;
    double until = from + size, range[2];
    int status;
    Status answer;
    if (state->fault) return report(unit, state->fault);
    if (state->has_ended)
        return failed(unit, ${NAME}_TIME_OUT_OF_RANGE, SAY(unit, FMI_ERROR, "The run has ended at "
                      "%.15g, and takes no further step.", state->reals[TIME]));
    if (check_step(unit, from, size) != FMI_OK) return failed(unit, ${NAME}_BAD_INPUT, FMI_ERROR);

    status = compute(unit, RUN);
    if (status >= 0 && is_steady) state->reals[TIME] = until;
    if (status >= 0 && !is_steady && !is_driven) {
        ${name}_time_range(&unit->run, state->reals + FIRST_PARAM, range);
        state->has_ended = until > range[1] + 1e-9 * (range[1] - range[0]);
        if (until > range[1]) until = range[1];
    }
    if (status >= 0 && until > state->reals[TIME]) {
        const int later = advance(unit, until);
        if (later != ${NAME}_OK) status = later;
    }
    answer = report(unit, status);
    if (status < 0) return failed(unit, status, answer);
    if (!state->has_ended) return answer;
    return SAY(unit, FMI_DISCARD, "The run ends at %.15g, the last time that the model covers at "
               "these parameters.", state->reals[TIME]);
}
