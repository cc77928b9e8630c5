/* A bandlq law behind the co-simulation interface of FMI 2.0. To build it for another platform:
 *
 *     cc -O2 -shared -fPIC -fvisibility=hidden *.c -o ../binaries/PLATFORM/IDENTIFIER.so
 *
 * The law samples at the start time, and once in each period after it. A step runs the samples
 * that fall within it on the inputs as they were set, and the outputs then hold the last commands.
 */
#include <stdlib.h>
#include <string.h>

#include "fmu_model.h"

/* An importer that builds the sources brings the standard's headers. */
#if !defined(OWN_FMI_TYPES) && defined(__has_include)
#if !__has_include("fmi2Functions.h")
#define OWN_FMI_TYPES
#endif
#endif
#ifdef OWN_FMI_TYPES
#include "fmu_types.h"
#else
#if !defined(FMI2_FUNCTION_PREFIX) && !defined(FMI2_OVERRIDE_FUNCTION_PREFIX)
#define FMI2_FUNCTION_PREFIX MODEL_PREFIX
#endif
#include "fmi2Functions.h"
#endif

#include "bandlq.h"

/* The value references, as in modelDescription.xml. */
enum {
    FIRST_U = BANDLQ_SENSORS,
    FIRST_SETPOINT = FIRST_U + BANDLQ_ACTUATORS,
    REALS = FIRST_SETPOINT + BANDLQ_SETPOINTS,
    STOP = REALS,
    RESUME,
    REFUSED,
    MODE,
    ALARMS,
    VARIABLES
};

enum phase { INSTANTIATED, INITIALIZING, STEPPING, TERMINATED };

/* All that changes. It holds no pointers, so a copy of it is a saved state. */
struct memory {
    char guid[sizeof GUID];
    bandlq_state law;
    fmi2Real values[VARIABLES], setpoint[BANDLQ_SETPOINTS], time_s, until_sample_s;
    int stopped, resuming, warned;
    enum phase phase;
};

struct instance {
    struct memory now;
    bandlq_targets targets;
    bandlq_real y[BANDLQ_SENSORS], u[BANDLQ_ACTUATORS];
    fmi2CallbackFunctions callbacks;
    char name[256];
};

static fmi2Status say(const struct instance *own, fmi2Status status, const char *text)
{
    const char *kind = status == fmi2Warning ? "logStatusWarning" : "logStatusError";
    if (own && own->callbacks.logger)
        own->callbacks.logger(own->callbacks.componentEnvironment, own->name, status, kind, text);
    return status;
}

static void show(struct memory *now, int mode)
{
    for (int i = 0; i < BANDLQ_ACTUATORS; i++) now->values[FIRST_U + i] = now->law.actuators[i].u;
    now->values[MODE] = mode;
    now->values[ALARMS] = bandlq_alarms(&now->law);
}

static void reset(struct memory *now)
{
    memset(now, 0, sizeof *now);
    memcpy(now->guid, GUID, sizeof GUID);
    bandlq_init(&now->law);
    for (int j = 0; j < BANDLQ_SENSORS; j++) {
        now->values[j] = start_readings[j];
        now->values[FIRST_SETPOINT + j] = now->setpoint[j] = start_setpoint[j];
    }
    show(now, BANDLQ_SAFE);
}

/* Act on the inputs that an operator would give. */
static fmi2Status operate(struct instance *own)
{
    struct memory *now = &own->now;
    const fmi2Real *wanted = &now->values[FIRST_SETPOINT];
    const int stop = now->values[STOP] != 0, resume = now->values[RESUME] != 0;
    int changed = 0;
    if (stop && !now->stopped) {
        bandlq_stop(&now->law);
        show(now, BANDLQ_SAFE);
    }
    if (!stop && (now->stopped || (resume && !now->resuming))) bandlq_resume(&now->law);
    now->stopped = stop;
    now->resuming = resume;
    for (int j = 0; j < BANDLQ_SETPOINTS; j++) {
        const fmi2Real before = now->setpoint[j];
        changed |= wanted[j] != before && (wanted[j] == wanted[j] || before == before);
        own->y[j] = (bandlq_real)(now->setpoint[j] = wanted[j]);
    }
    if (!changed) return fmi2OK;
    bandlq_find_targets(&own->targets, own->y);
    now->values[REFUSED] = !bandlq_aim(&now->law, &own->targets);
    if (now->values[REFUSED] == 0) return fmi2OK;
    return say(own, fmi2Warning,
               "The set point is not finite, is beyond a sensor's trip or range, or has no steady "
               "state. The last one still holds.");
}

FMI2_Export fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time_s, fmi2Real step_s,
                                  fmi2Boolean last)
{
    struct instance *own = c;
    struct memory *now;
    fmi2Status status;
    fmi2Real end_s;
    int samples = 0;
    (void)last;
    if (!own || own->now.phase != STEPPING) return say(own, fmi2Error, "It is not ready to step.");
    now = &own->now;
    if (!(step_s >= 0 && step_s < 1e9 * BANDLQ_PERIOD_S))
        return say(own, fmi2Error, "The step size must be from zero to a billion periods.");
    status = operate(own);
    for (int j = 0; j < BANDLQ_SENSORS; j++) own->y[j] = (bandlq_real)now->values[j];
    now->time_s = time_s + step_s;
    /* A sample near the end is left to the next step, so that no rounding of times decides. */
    end_s = step_s - (step_s < BANDLQ_PERIOD_S ? step_s : BANDLQ_PERIOD_S) / 4;
    for (; step_s > 0 && now->until_sample_s < end_s; now->until_sample_s += BANDLQ_PERIOD_S) {
        show(now, bandlq_step(&now->law, own->y, own->u));
        samples++;
    }
    now->until_sample_s -= step_s;
    if (samples < 2 || now->warned) return status;
    now->warned = 1;
    return say(own, fmi2Warning,
               "The step is longer than the law's period, so the law is given old readings and "
               "may be unstable. Step by the period, or by a whole part of it.");
}

/* Life ---------------------------------------------------------------------------------------- */

FMI2_Export const char *fmi2GetTypesPlatform(void) { return "default"; }
FMI2_Export const char *fmi2GetVersion(void) { return "2.0"; }

FMI2_Export fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid,
                                          fmi2String resources,
                                          const fmi2CallbackFunctions *callbacks,
                                          fmi2Boolean visible, fmi2Boolean logging)
{
    struct instance *own = calloc(1, sizeof *own);
    (void)resources, (void)visible, (void)logging;
    if (!own) return NULL;
    if (callbacks) own->callbacks = *callbacks;
    if (name) strncpy(own->name, name, sizeof own->name - 1);
    if (type != fmi2CoSimulation || !guid || strcmp(guid, GUID) != 0) {
        say(own, fmi2Error, "It is for co-simulation, with the GUID of its own description.");
        free(own);
        return NULL;
    }
    reset(&own->now);
    return own;
}

FMI2_Export void fmi2FreeInstance(fmi2Component c) { free(c); }

static fmi2Status enter(struct instance *own, enum phase from, enum phase to)
{
    if (!own || own->now.phase != from) return say(own, fmi2Error, "The call is out of turn.");
    own->now.phase = to;
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean has_tolerance,
                                           fmi2Real tolerance, fmi2Real start_s,
                                           fmi2Boolean has_end, fmi2Real end_s)
{
    struct instance *own = c;
    (void)has_tolerance, (void)tolerance, (void)has_end, (void)end_s;
    if (!own) return fmi2Error;
    own->now.time_s = start_s;
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2EnterInitializationMode(fmi2Component c)
{
    return enter(c, INSTANTIATED, INITIALIZING);
}

FMI2_Export fmi2Status fmi2ExitInitializationMode(fmi2Component c)
{
    return enter(c, INITIALIZING, STEPPING);
}

FMI2_Export fmi2Status fmi2Terminate(fmi2Component c)
{
    if (!c) return fmi2Error;
    ((struct instance *)c)->now.phase = TERMINATED;
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2Reset(fmi2Component c)
{
    if (!c) return fmi2Error;
    reset(&((struct instance *)c)->now);
    return fmi2OK;
}

/* Variables ----------------------------------------------------------------------------------- */

/* Whether each reference is from `first` up to `end`, and if `setting`, an input. */
static int all_fit(struct instance *own, const fmi2ValueReference *references, size_t count,
                   unsigned first, unsigned end, int setting)
{
    for (size_t k = 0; own && k < count; k++) {
        const unsigned n = references[k];
        const int output = (n >= FIRST_U && n < FIRST_SETPOINT) || n >= REFUSED;
        if (n >= first && n < end && !(setting && output)) continue;
        say(own, fmi2Error, setting ? "There is no such input." : "There is no such variable.");
        return 0;
    }
    return own != NULL;
}

#define ACCESS(getter, setter, type, first, end)                                                  \
    FMI2_Export fmi2Status getter(fmi2Component c, const fmi2ValueReference references[],         \
                                  size_t count, type values[])                                    \
    {                                                                                             \
        struct instance *own = c;                                                                 \
        if (!all_fit(own, references, count, first, end, 0)) return fmi2Error;                    \
        for (size_t k = 0; k < count; k++) values[k] = (type)own->now.values[references[k]];      \
        return fmi2OK;                                                                            \
    }                                                                                             \
    FMI2_Export fmi2Status setter(fmi2Component c, const fmi2ValueReference references[],         \
                                  size_t count, const type values[])                              \
    {                                                                                             \
        struct instance *own = c;                                                                 \
        if (!all_fit(own, references, count, first, end, 1)) return fmi2Error;                    \
        for (size_t k = 0; k < count; k++) own->now.values[references[k]] = values[k];            \
        return fmi2OK;                                                                            \
    }

ACCESS(fmi2GetReal, fmi2SetReal, fmi2Real, 0, REALS)
ACCESS(fmi2GetBoolean, fmi2SetBoolean, fmi2Boolean, STOP, MODE)
ACCESS(fmi2GetInteger, fmi2SetInteger, fmi2Integer, MODE, VARIABLES)

FMI2_Export fmi2Status fmi2GetString(fmi2Component c, const fmi2ValueReference references[],
                                     size_t count, fmi2String values[])
{
    (void)values;
    return all_fit(c, references, count, 0, 0, 0) ? fmi2OK : fmi2Error;
}

FMI2_Export fmi2Status fmi2SetString(fmi2Component c, const fmi2ValueReference references[],
                                     size_t count, const fmi2String values[])
{
    (void)values;
    return all_fit(c, references, count, 0, 0, 1) ? fmi2OK : fmi2Error;
}

/* Saved states -------------------------------------------------------------------------------- */

static fmi2Status save(struct instance *own, const void *memory, fmi2FMUstate *saved)
{
    if (!*saved) *saved = malloc(sizeof own->now);
    if (!*saved) return say(own, fmi2Error, "There is no memory for a saved state.");
    memcpy(*saved, memory, sizeof own->now);
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *saved)
{
    return c ? save(c, &((struct instance *)c)->now, saved) : fmi2Error;
}

FMI2_Export fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate saved)
{
    if (!c || !saved) return say(c, fmi2Error, "There is no saved state.");
    memcpy(&((struct instance *)c)->now, saved, sizeof(struct memory));
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2FreeFMUstate(fmi2Component c, fmi2FMUstate *saved)
{
    (void)c;
    if (!saved) return fmi2OK;
    free(*saved);
    *saved = NULL;
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2SerializedFMUstateSize(fmi2Component c, fmi2FMUstate saved, size_t *size)
{
    (void)c, (void)saved;
    *size = sizeof(struct memory);
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2SerializeFMUstate(fmi2Component c, fmi2FMUstate saved, fmi2Byte bytes[],
                                             size_t size)
{
    if (!saved || size < sizeof(struct memory)) return say(c, fmi2Error, "The state does not fit.");
    memcpy(bytes, saved, sizeof(struct memory));
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2DeSerializeFMUstate(fmi2Component c, const fmi2Byte bytes[], size_t size,
                                               fmi2FMUstate *saved)
{
    if (size != sizeof(struct memory) || memcmp(bytes, GUID, sizeof GUID) != 0)
        return say(c, fmi2Error, "The state is of another FMU.");
    *saved = NULL;
    return save(c, bytes, saved);
}

/* What the standard asks for, and this FMU has little or nothing to say to --------------------- */

static fmi2Status lacking(fmi2Component c) { return say(c, fmi2Error, "The FMU cannot do that."); }

FMI2_Export fmi2Status fmi2SetDebugLogging(fmi2Component c, fmi2Boolean on, size_t count,
                                           const fmi2String categories[])
{
    (void)c, (void)on, (void)count, (void)categories;
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2GetDirectionalDerivative(fmi2Component c, const fmi2ValueReference of[],
                                                    size_t ofs, const fmi2ValueReference by[],
                                                    size_t bys, const fmi2Real seed[],
                                                    fmi2Real found[])
{
    (void)of, (void)ofs, (void)by, (void)bys, (void)seed, (void)found;
    return lacking(c);
}

FMI2_Export fmi2Status fmi2SetRealInputDerivatives(fmi2Component c, const fmi2ValueReference of[],
                                                   size_t count, const fmi2Integer orders[],
                                                   const fmi2Real values[])
{
    (void)of, (void)count, (void)orders, (void)values;
    return lacking(c);
}

FMI2_Export fmi2Status fmi2GetRealOutputDerivatives(fmi2Component c, const fmi2ValueReference of[],
                                                    size_t count, const fmi2Integer orders[],
                                                    fmi2Real values[])
{
    (void)of, (void)count, (void)orders, (void)values;
    return lacking(c);
}

FMI2_Export fmi2Status fmi2CancelStep(fmi2Component c) { return lacking(c); }

FMI2_Export fmi2Status fmi2GetRealStatus(fmi2Component c, const fmi2StatusKind kind,
                                         fmi2Real *value)
{
    if (!c || kind != fmi2LastSuccessfulTime) return fmi2Discard;
    *value = ((struct instance *)c)->now.time_s;
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2GetBooleanStatus(fmi2Component c, const fmi2StatusKind kind,
                                            fmi2Boolean *value)
{
    (void)c;
    *value = 0;
    return kind == fmi2Terminated ? fmi2OK : fmi2Discard;
}

#define NO_STATUS(name, type)                                                                     \
    FMI2_Export fmi2Status name(fmi2Component c, const fmi2StatusKind kind, type *value)          \
    {                                                                                             \
        (void)c, (void)kind, (void)value;                                                         \
        return fmi2Discard;                                                                       \
    }

NO_STATUS(fmi2GetStatus, fmi2Status)
NO_STATUS(fmi2GetIntegerStatus, fmi2Integer)
NO_STATUS(fmi2GetStringStatus, fmi2String)
