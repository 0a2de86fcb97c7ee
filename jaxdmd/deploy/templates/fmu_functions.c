static void say_nothing(void *environment, const char *instance, Status status,
                        const char *category, const char *format, ...) {
    (void)environment, (void)instance, (void)status, (void)category, (void)format;
}

static Status out_of_turn(Unit *unit, const char *function) {
    static const char *const phases[] = {
        "before initialisation", "during initialisation", "after initialisation", "after termination"
    };
    if (!unit) return FMI_ERROR;
    return SAY(unit, FMI_ERROR, "%s cannot be called %s.", function, phases[unit->state.phase]);
}

static int is_in(const Unit *unit, Phase phase) { return unit && unit->state.phase == (int)phase; }

static Status no_such(Unit *unit, const char *kind, Reference reference) {
    if (!unit) return FMI_ERROR;
    return SAY(unit, FMI_ERROR, "No %s has the value reference %u. See modelDescription.xml.", kind,
               reference);
}

static Status unsupported(Unit *unit, const char *what) {
    return unit ? SAY(unit, FMI_ERROR, "This unit has no %s.", what) : FMI_ERROR;
}

static Status too_late(Unit *unit, const char *variable) {
    return SAY(unit, FMI_ERROR, "%s is fixed once the run has begun. Reset the unit first.", variable);
}

/* Creation and set-up */

EXPORTED const char *FMI(GetTypesPlatform)(void) { return "default"; }

EXPORTED const char *FMI(GetVersion)(void) { return "2.0"; }

/* There is no debug log. Warnings and errors are always logged. */
EXPORTED Status FMI(SetDebugLogging)(Unit *unit, int is_on, size_t count, const char *const kinds[]) {
    (void)is_on, (void)count, (void)kinds;
    return unit ? FMI_OK : FMI_ERROR;
}

EXPORTED Unit *FMI(Instantiate)(const char *instance, int type, const char *guid,
                                const char *resources, const Callbacks *given, int is_visible,
                                int is_logging) {
    struct { Callbacks callbacks; const char *name; } early = {{0, 0, 0, 0, 0}, ""};
    const char *problem = 0;
    Unit *unit = 0;
    (void)resources, (void)is_visible, (void)is_logging;
    if (given) early.callbacks = *given;
    if (instance) early.name = instance;
    if (!early.callbacks.logger) early.callbacks.logger = say_nothing;
    if (!early.callbacks.allocate || !early.callbacks.release)
        early.callbacks.allocate = calloc, early.callbacks.release = free;

    if (type != CO_SIMULATION)
        problem = "This unit is for co-simulation. Do not import it for model exchange.";
    else if (!guid || strcmp(guid, GUID))
        problem = "The GUID is that of another model. Import the FMU again.";
    else if (!(unit = early.callbacks.allocate(1, sizeof *unit + strlen(early.name) + 1)))
        problem = "There is no memory for the unit.";
    if (problem) return (void)SAY(&early, FMI_ERROR, "%s", problem), NULL;
    unit->callbacks = early.callbacks;
    unit->name = memcpy(unit + 1, early.name, strlen(early.name) + 1);
    reset(unit);
    return unit;
}

EXPORTED void FMI(FreeInstance)(Unit *unit) {
    if (unit) unit->callbacks.release(unit);
}

EXPORTED Status FMI(SetupExperiment)(Unit *unit, int has_tolerance, double tolerance, double start,
                                     int has_stop, double stop) {
    (void)has_tolerance, (void)tolerance;
    if (!is_in(unit, INSTANTIATED)) return out_of_turn(unit, "fmi2SetupExperiment");
    unit->state.reals[TIME] = start;
    unit->stop_time = has_stop ? stop : INFINITY;
    unit->known = NOTHING;
    return FMI_OK;
}

EXPORTED Status FMI(EnterInitializationMode)(Unit *unit) {
    if (!is_in(unit, INSTANTIATED)) return out_of_turn(unit, "fmi2EnterInitializationMode");
    unit->state.phase = INITIALISING;
    return FMI_OK;
}

EXPORTED Status FMI(ExitInitializationMode)(Unit *unit) {
    Status answer;
    if (!is_in(unit, INITIALISING)) return out_of_turn(unit, "fmi2ExitInitializationMode");
    unit->state.phase = STEPPING;
    answer = report(unit, compute(unit, RUN));
    if (answer == FMI_ERROR || unit->state.uses_initial) return answer;
    /* A dialog may round the values that nobody touched. */
    for (int i = FIRST_INITIAL; i < FIRST_VALUE; i++)
        if (fabs(unit->state.reals[i] - starts[i]) > 1e-5 * fabs(starts[i]))
            return SAY(unit, FMI_WARNING, "%s has no effect. Set %s to true.", names[i], $switch);
    return answer;
}

EXPORTED Status FMI(Terminate)(Unit *unit) {
    if (!is_in(unit, STEPPING)) return out_of_turn(unit, "fmi2Terminate");
    unit->state.phase = TERMINATED;
    return FMI_OK;
}

EXPORTED Status FMI(Reset)(Unit *unit) {
    if (!unit) return FMI_ERROR;
    reset(unit);
    return FMI_OK;
}

/* Variables */

EXPORTED Status FMI(GetReal)(Unit *unit, const Reference at[], size_t count, double values[]) {
    Known wanted = NOTHING;
    int status;
    if (!unit) return FMI_ERROR;
    for (size_t i = 0; i < count; i++) {
        if (at[i] >= REALS) return no_such(unit, "real variable", at[i]);
        if (at[i] >= FIRST_VALUE && wanted != SIGMA) wanted = at[i] < FIRST_SIGMA ? VALUES : SIGMA;
    }
    status = wanted == NOTHING ? 0 : compute(unit, wanted);
    for (size_t i = 0; i < count; i++) {
        if (at[i] < FIRST_VALUE) values[i] = unit->state.reals[at[i]];
        else values[i] = status < 0 ? NAN : unit->outputs[at[i] - FIRST_VALUE];
    }
    return wanted == NOTHING ? FMI_OK : report(unit, status);
}

/* The one integer is the model's status, which can be read also after an error. */
EXPORTED Status FMI(GetInteger)(Unit *unit, const Reference at[], size_t count, int values[]) {
    if (!unit) return FMI_ERROR;
    for (size_t i = 0; i < count; i++) {
        if (at[i]) return no_such(unit, "integer variable", at[i]);
        values[i] = compute(unit, SIGMA);
    }
    return count && values[0] > 0 ? report(unit, values[0]) : FMI_OK;
}

EXPORTED Status FMI(GetBoolean)(Unit *unit, const Reference at[], size_t count, int values[]) {
    for (size_t i = 0; i < count; i++) {
        if (!unit || at[i] || !has_initial) return no_such(unit, "Boolean variable", at[i]);
        values[i] = unit->state.uses_initial;
    }
    return FMI_OK;
}

EXPORTED Status FMI(GetString)(Unit *unit, const Reference at[], size_t count, const char *values[]) {
    (void)values;
    return count ? no_such(unit, "string variable", at[0]) : FMI_OK;
}

static int is_control(Reference at) { return at >= FIRST_CONTROL && at < FIRST_INITIAL; }

EXPORTED Status FMI(SetReal)(Unit *unit, const Reference at[], size_t count, const double values[]) {
    if (!unit) return FMI_ERROR;
    for (size_t i = 0; i < count; i++) {
        if (at[i] == TIME || at[i] >= FIRST_VALUE)
            return no_such(unit, "real parameter or input", at[i]);
        if (unit->state.reals[at[i]] == values[i]) continue;
        if (unit->state.phase >= STEPPING && !is_steady && !is_control(at[i]))
            return too_late(unit, names[at[i]]);
        unit->state.reals[at[i]] = values[i];
        unit->known = NOTHING;
    }
    return FMI_OK;
}

EXPORTED Status FMI(SetInteger)(Unit *unit, const Reference at[], size_t count, const int values[]) {
    (void)values;
    return count ? no_such(unit, "integer parameter or input", at[0]) : FMI_OK;
}

EXPORTED Status FMI(SetBoolean)(Unit *unit, const Reference at[], size_t count, const int values[]) {
    for (size_t i = 0; i < count; i++) {
        if (!unit || at[i] || !has_initial) return no_such(unit, "Boolean variable", at[i]);
        if (unit->state.uses_initial == (values[i] != 0)) continue;
        if (unit->state.phase >= STEPPING) return too_late(unit, $switch);
        unit->state.uses_initial = values[i] != 0;
        unit->known = NOTHING;
    }
    return FMI_OK;
}

EXPORTED Status FMI(SetString)(Unit *unit, const Reference at[], size_t count,
                               const char *const values[]) {
    (void)values;
    return count ? no_such(unit, "string variable", at[0]) : FMI_OK;
}

EXPORTED Status FMI(SetRealInputDerivatives)(Unit *unit, const Reference at[], size_t count,
                                             const int orders[], const double values[]) {
    for (size_t i = 0; i < count; i++) {
        if (!unit || !is_control(at[i])) return no_such(unit, "control", at[i]);
        if (orders[i] < 1 || !is_finite(values[i]))
            return SAY(unit, FMI_ERROR, "The derivative of %s has the order %d and the value %g. Give "
                       "a finite one, of order 1.", names[at[i]], orders[i], values[i]);
        /* The model's controls are linear over a step. */
        if (orders[i] == 1) unit->state.slopes[at[i]] = values[i];
    }
    return FMI_OK;
}

EXPORTED Status FMI(GetRealOutputDerivatives)(Unit *unit, const Reference at[], size_t count,
                                              const int orders[], double values[]) {
    (void)at, (void)orders, (void)values;
    return count ? unsupported(unit, "derivatives of its outputs") : FMI_OK;
}

EXPORTED Status FMI(GetDirectionalDerivative)(Unit *unit, const Reference unknowns[],
                                              size_t unknown_count, const Reference knowns[],
                                              size_t known_count, const double seed[],
                                              double values[]) {
    (void)unknowns, (void)unknown_count, (void)knowns, (void)known_count, (void)seed, (void)values;
    return unsupported(unit, "directional derivatives");
}

/* Saved states */

static Status no_state(Unit *unit) {
    if (!unit) return FMI_ERROR;
    return SAY(unit, FMI_ERROR, "That is no saved state of this model. Save one with this FMU.");
}

static int is_state(const void *bytes) { return bytes && !memcmp(bytes, GUID, sizeof GUID); }

/* Into the state that is given, or else a new one. */
static Status keep(Unit *unit, const void *from, State **saved) {
    if (!*saved && !(*saved = unit->callbacks.allocate(1, sizeof **saved)))
        return SAY(unit, FMI_ERROR, "There is no memory for a saved state.");
    memcpy(*saved, from, sizeof **saved);
    return FMI_OK;
}

EXPORTED Status FMI(GetFMUstate)(Unit *unit, State **saved) {
    return unit && saved ? keep(unit, &unit->state, saved) : FMI_ERROR;
}

EXPORTED Status FMI(SetFMUstate)(Unit *unit, const State *saved) {
    if (!unit || !is_state(saved)) return no_state(unit);
    unit->state = *saved;
    unit->known = NOTHING;
    return FMI_OK;
}

EXPORTED Status FMI(FreeFMUstate)(Unit *unit, State **saved) {
    if (!unit) return FMI_ERROR;
    if (saved && *saved) unit->callbacks.release(*saved), *saved = 0;
    return FMI_OK;
}

EXPORTED Status FMI(SerializedFMUstateSize)(Unit *unit, const State *saved, size_t *size) {
    if (!is_state(saved)) return no_state(unit);
    *size = sizeof *saved;
    return FMI_OK;
}

EXPORTED Status FMI(SerializeFMUstate)(Unit *unit, const State *saved, char bytes[], size_t size) {
    if (!unit || !is_state(saved)) return no_state(unit);
    if (size < sizeof *saved)
        return SAY(unit, FMI_ERROR, "The state does not fit. Ask fmi2SerializedFMUstateSize first.");
    memcpy(bytes, saved, sizeof *saved);
    return FMI_OK;
}

EXPORTED Status FMI(DeSerializeFMUstate)(Unit *unit, const char bytes[], size_t size, State **saved) {
    if (!unit || !saved || size < sizeof **saved || !is_state(bytes)) return no_state(unit);
    /* Importers need not clear the pointer for this call. */
    *saved = 0;
    return keep(unit, bytes, saved);
}

/* Steps */

EXPORTED Status FMI(DoStep)(Unit *unit, double from, double size, int is_final) {
    (void)is_final;
    return is_in(unit, STEPPING) ? take_step(unit, from, size) : out_of_turn(unit, "fmi2DoStep");
}

EXPORTED Status FMI(CancelStep)(Unit *unit) { return unsupported(unit, "asynchronous steps"); }

EXPORTED Status FMI(GetRealStatus)(Unit *unit, int kind, double *value) {
    if (!unit) return FMI_ERROR;
    if (kind != LAST_SUCCESSFUL_TIME) return FMI_DISCARD;
    *value = unit->state.reals[TIME];
    return FMI_OK;
}

EXPORTED Status FMI(GetBooleanStatus)(Unit *unit, int kind, int *value) {
    if (!unit) return FMI_ERROR;
    if (kind != WANTS_TO_TERMINATE) return FMI_DISCARD;
    *value = unit->state.has_ended;
    return FMI_OK;
}

/* The other kinds of status are of asynchronous steps. */
static Status unavailable(const Unit *unit, int kind, const void *value) {
    (void)kind, (void)value;
    return unit ? FMI_DISCARD : FMI_ERROR;
}

EXPORTED Status FMI(GetStatus)(Unit *unit, int kind, Status *value) {
    return unavailable(unit, kind, value);
}

EXPORTED Status FMI(GetIntegerStatus)(Unit *unit, int kind, int *value) {
    return unavailable(unit, kind, value);
}

EXPORTED Status FMI(GetStringStatus)(Unit *unit, int kind, const char **value) {
    return unavailable(unit, kind, value);
}
