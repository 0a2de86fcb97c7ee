/* A surrogate model, written by jaxdmd $version. C99; link with -lm. Do not use -ffast-math.
 *
 * Nothing is allocated and nothing is global: all memory is in a ${name}_run, which the caller
 * owns. Give each thread its own, and keep a large one off the stack. A copy of it goes on as a run
 * of its own.
 */
#ifndef ${NAME}_MODEL_H
#define ${NAME}_MODEL_H

#ifdef __cplusplus
extern "C" {
#endif

/* The lengths of the arrays. In values and initial, a complex channel is two doubles. */
#define ${NAME}_PARAMS $params
#define ${NAME}_CONTROLS $controls
#define ${NAME}_CHANNELS $sigma
#define ${NAME}_VALUES $values
#define ${NAME}_INITIAL $initial
/* So many doubles at the start of a run's memory are its state. The rest is scratch. */
#define ${NAME}_STATE $state

/* What each function returns. Below zero there is no answer: values and sigma are NaN, until the
 * next start. UNTRUSTED is found only where sigma is asked for. */
enum {
$statuses
};

typedef struct {
    double memory[$memory];
} ${name}_run;

/* In UTF-8. A null pointer ends each list. */
extern const char *const ${name}_param_names[];
extern const char *const ${name}_control_names[];
extern const char *const ${name}_channel_names[];
/* The range of each parameter. */
extern const double ${name}_lower[], ${name}_upper[];

/* The channels at one time of a model without controls. A steady model takes the time 0. sigma gets
 * one standard deviation of each channel's error, unless it is null. It starts the run anew. */
int ${name}_predict(${name}_run *run, const double *params, double time, double *values,
                    double *sigma);

/* Begins a run. An array of length 0 may be null. Without initial, it starts as the training runs
 * did. */
int ${name}_start(${name}_run *run, const double *params, double time, const double *controls,
                  const double *initial);

/* Goes on by any dt >= 0. The controls are those at the step's end, and linear on the way. */
int ${name}_step(${name}_run *run, double dt, const double *controls);

/* The channels now. Either array may be null. */
int ${name}_observe(${name}_run *run, double *values, double *sigma);

/* The first and the last time at these parameters. A driven model may run beyond them. */
int ${name}_time_range(${name}_run *run, const double *params, double range[2]);

#ifdef __cplusplus
}
#endif

#endif
