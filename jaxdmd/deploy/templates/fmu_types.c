/* A surrogate model as an FMI 2.0 unit for co-simulation, written by jaxdmd $version.
 *
 * C99, and it needs no FMI headers. Compile it together with ${name}.c, without -ffast-math.
 * Define FMI2_FUNCTION_PREFIX to put a prefix before the name of each function.
 */
#include <math.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>

#include "$name.h"

#if defined(_WIN32) || defined(__CYGWIN__)
#define EXPORTED __declspec(dllexport)
#elif defined(__GNUC__)
#define EXPORTED __attribute__((visibility("default")))
#else
#define EXPORTED
#endif

#ifdef FMI2_FUNCTION_PREFIX
#define JOINED(a, b) a##b
#define EXPANDED(a, b) JOINED(a, b)
#define FMI(function) EXPANDED(FMI2_FUNCTION_PREFIX, fmi2##function)
#else
#define FMI(function) fmi2##function
#endif

/* The standard's types, on its "default" platform. */
typedef enum { FMI_OK, FMI_WARNING, FMI_DISCARD, FMI_ERROR } Status;
enum { CO_SIMULATION = 1 };
enum { LAST_SUCCESSFUL_TIME = 2, WANTS_TO_TERMINATE = 3 };
typedef unsigned int Reference;

typedef struct {
    void (*logger)(void *environment, const char *instance, Status status, const char *category,
                   const char *format, ...);
    void *(*allocate)(size_t count, size_t size);
    void (*release)(void *memory);
    void (*step_finished)(void *environment, Status status);
    void *environment;
} Callbacks;

/* The references of the real variables. Those from FIRST_PARAM up to FIRST_VALUE can be set. */
enum {
    TIME,
    FIRST_PARAM,
    FIRST_CONTROL = FIRST_PARAM + ${NAME}_PARAMS,
    FIRST_INITIAL = FIRST_CONTROL + ${NAME}_CONTROLS,
    FIRST_VALUE = FIRST_INITIAL + $initial,
    FIRST_SIGMA = FIRST_VALUE + ${NAME}_VALUES,
    REALS = FIRST_SIGMA + ${NAME}_CHANNELS
};

#define GUID "$guid"
static const int is_steady = $is_steady, is_driven = $is_driven;
static const int has_controls = ${NAME}_CONTROLS > 0, has_initial = $initial > 0;

/* The model samples its controls so often, and a sample at the end of a communication step belongs
 * to the inputs that are set there, after the step. So a run stops short by a tail of up to this
 * length, which is taken when it is needed, under the inputs that hold by then. 0 without controls. */
static const double sample_time = $sample_time;

/* By reference. The names are for the log. */
static const double starts[FIRST_VALUE] = {
    $starts
};
static const char *const names[FIRST_VALUE] = {
    $names
};
