/* A surrogate model, written by jaxdmd $version. The header says how to call it. */
#include "$header"

#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "The checks of the inputs need NaN and infinity. Compile this file without -ffast-math."
#endif

$code
/* Places in the memory of a run. */
enum {
$places
};

const char *const ${name}_param_names[] = {
    $param_names
};
const char *const ${name}_control_names[] = {
    $control_names
};
const char *const ${name}_channel_names[] = {
    $channel_names
};
const double ${name}_lower[] = {$lower};
const double ${name}_upper[] = {$upper};

/* A missing input becomes NaN, which the model reports. */
static void copy(double *to, const double *from, int count) {
    for (int i = 0; to && i < count; i++) to[i] = from ? from[i] : NAN;
}

int ${name}_start(${name}_run *run, const double *params, double time, const double *controls,
                  const double *initial) {
    double *w = run->memory;
    copy(w + AT_PARAMS, params, ${NAME}_PARAMS);
    copy(w + AT_CONTROLS, controls, ${NAME}_CONTROLS);
    copy(w + AT_INITIAL, initial, ${NAME}_INITIAL);
    w[AT_TIME] = time;
#if ${NAME}_INITIAL
    if (initial) run_start_from(w);
    else run_start(w);
#else
    /* This model cannot begin at a given state. */
    if (initial) w[AT_TIME] = NAN;
    run_start(w);
#endif
    return (int)w[AT_STATUS];
}

int ${name}_step(${name}_run *run, double dt, const double *controls) {
    double *w = run->memory;
    copy(w + AT_CONTROLS, controls, ${NAME}_CONTROLS);
    w[AT_DT] = dt;
    run_step(w);
    return (int)w[AT_STATUS];
}

int ${name}_observe(${name}_run *run, double *values, double *sigma) {
    double *w = run->memory;
    run_observe(w);
    copy(values, w + AT_VALUES, ${NAME}_VALUES);
    if (sigma) run_estimate(w);
    copy(sigma, w + AT_SIGMA, ${NAME}_CHANNELS);
    return (int)w[AT_STATUS];
}

int ${name}_predict(${name}_run *run, const double *params, double time, double *values,
                    double *sigma) {
    ${name}_start(run, params, time, 0, 0);
    return ${name}_observe(run, values, sigma);
}

int ${name}_time_range(${name}_run *run, const double *params, double range[2]) {
    double *w = run->memory;
    copy(w + AT_PARAMS, params, ${NAME}_PARAMS);
    run_time_range(w);
    copy(range, w + AT_RANGE, 2);
    return isnan(w[AT_RANGE]) ? ${NAME}_PARAMETER_OUT_OF_RANGE : ${NAME}_OK;
}
