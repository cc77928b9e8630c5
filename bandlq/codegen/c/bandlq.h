/* A bandlq control law in C99. Call bandlq_init once, and bandlq_step in each period:
 *
 *     static bandlq_state state;
 *     bandlq_real y[BANDLQ_SENSORS], u[BANDLQ_ACTUATORS];
 *
 *     bandlq_init(&state);
 *     for (;;) { wait_for_the_period(); read(y); bandlq_step(&state, y, u); write(u); }
 *
 * The law keeps its limits and rate limits, does not wind up, and deals with missing readings,
 * readings out of range, trips and stops as a gateway does.
 *
 * It leaves these to the caller:
 *
 *  - Time. Call it every BANDLQ_PERIOD_S, and write the commands within that period.
 *  - Devices. Scale readings and commands to the units below. Give NAN for a reading that has
 *    failed or is too old. Turn a relay's command into its time on and off.
 *  - A watchdog that applies each actuator's safe output if the calls stop.
 *  - Runaway detection. A sensor that has come off its zone still reads, so its heater stays on
 *    until another sensor trips. Keep an independent cut-out, or watch and call bandlq_trip.
 *  - Showing bandlq_alarms to somebody, and deciding who may stop, resume or set a set point.
 *  - Memory through a reset. bandlq_init forgets stops, trips, sums and the set point, so keep a
 *    copy of the state. It holds no pointers.
 *  - Recipes, manual mode and updates of the law.
 *  - On a gateway, carrying the messages, and protecting them on their way.
 *  - Locking. Calls on one state must not overlap. Separate states share nothing that changes.
 */
#ifndef BANDLQ_H
#define BANDLQ_H

#ifdef __cplusplus
extern "C" {
#endif

/* THE LAW */

#define BANDLQ_SOME(count) ((count) > 0 ? (count) : 1) /* C has no empty arrays */

enum {
    BANDLQ_NORMAL = 0,   /* every reading that the actuator needs is there */
    BANDLQ_DEGRADED = 1, /* it runs without some of them */
    BANDLQ_SAFE = 2      /* it gives its safe output: stopped, tripped, or too many are missing */
};

enum {
    BANDLQ_STOPPED = 1,      /* here, or on a neighbour's word */
    BANDLQ_TRIPPED = 2,      /* here, or at a neighbour */
    BANDLQ_MISSING = 4,      /* the last commands went without a reading */
    BANDLQ_OUT_OF_RANGE = 8, /* and that was because it was beyond its range */
    BANDLQ_SILENT_PEER = 16  /* a neighbour's values are more than BANDLQ_HOLD_PERIODS old */
};

typedef struct {
    bandlq_real y, y_ss;   /* the reading, or NAN, and its target */
    signed char side;      /* 1 if it is above its range, and -1 if below */
    unsigned char missing; /* whether the last commands went without it */
    unsigned char tripped;
    /* The rest is private. */
    unsigned char own_trip, was_missing, unread, strayed, told_by[BANDLQ_SOME(BANDLQ_PEERS)];
    bandlq_real raw, bound, error, predicted, innovation, last_error, share;
} bandlq_sensor;

typedef struct {
    bandlq_real u, u_ss; /* the last command, and the one that holds the set point */
    bandlq_real sum;     /* of integral action. It is taken off the command. */
    unsigned char mode;  /* BANDLQ_NORMAL, BANDLQ_DEGRADED or BANDLQ_SAFE */
    /* The rest is private. */
    unsigned char tripped, calm, moving, blind;
    bandlq_real carry, settled, looked, band, eased, moved, wanted, least_push, lacking;
} bandlq_actuator;

/* You may read `sensors` and `actuators`. A gateway's own sensors come first. Write nothing. */
typedef struct {
    bandlq_sensor sensors[BANDLQ_SOME(BANDLQ_HEARD)];
    bandlq_actuator actuators[BANDLQ_ACTUATORS];
    struct {
        bandlq_real z, z_ss, taken;
    } states[BANDLQ_SOME(BANDLQ_STATES)];
    bandlq_real told_sums[BANDLQ_SOME(BANDLQ_TOLD_SUMS)];
    bandlq_real level_when_lost[BANDLQ_SOME(BANDLQ_KEPT_TERMS)];
    struct {
        unsigned long long serial;
        long age;
        unsigned char stopped, silent;
    } links[BANDLQ_SOME(BANDLQ_PEERS)];
    unsigned long long serial;
    long until_look;
    unsigned char stopped, held, moved, commanded;
} bandlq_state;

/* Start at the set point above, with every actuator at its safe output. */
void bandlq_init(bandlq_state *state);

/* One period. `y` has BANDLQ_SENSORS readings, and `u` gets BANDLQ_ACTUATORS commands. Each command
 * is finite, and within its limits or at its safe output. Returns the worst actuator's mode. */
int bandlq_step(bandlq_state *state, const bandlq_real *y, bandlq_real *u);

/* The same in three stages. The commands can be written before bandlq_advance, which does most of
 * an observer's arithmetic. If the actuators were given other commands, pass those to it. */
void bandlq_sample(bandlq_state *state, const bandlq_real *y);
int bandlq_command(bandlq_state *state, bandlq_real *u);
void bandlq_advance(bandlq_state *state, const bandlq_real *applied);

/* Zero if all is well, and otherwise the sum of BANDLQ_STOPPED and its like. */
int bandlq_alarms(const bandlq_state *state);

/* Hold every actuator at its safe output. For a stop that cannot wait for the next period, write
 * each `actuators[i].u` at once. */
void bandlq_stop(bandlq_state *state);

/* Trip the sensor `y[sensor]`, which holds every actuator that hears it. */
void bandlq_trip(bandlq_state *state, int sensor);

/* End a stop, and clear the trips. A reading that is still beyond its trip trips again. */
void bandlq_resume(bandlq_state *state);

/* Call this after more than 10 periods without a step. The law then goes on from the safe output
 * with a fresh observer, and keeps its stop, its trips, its sums and its set point. */
void bandlq_restart(bandlq_state *state);

/* A new set point takes two calls:
 *
 *     static bandlq_targets targets;
 *     bandlq_find_targets(&targets, setpoint);
 *     if (!bandlq_aim(&state, &targets)) refused();
 */
typedef struct {
    bandlq_real y_ss[BANDLQ_SOME(BANDLQ_HEARD)];    /* where the readings will settle */
    bandlq_real u_ss[BANDLQ_ACTUATORS];             /* the commands that hold them there */
    bandlq_real z_ss[BANDLQ_SOME(BANDLQ_STATES)];   /* the observer's states there */
    bandlq_real asked[BANDLQ_SOME(BANDLQ_SENSORS)]; /* or NAN for a sensor that is not held */
    bandlq_real work[2 * BANDLQ_SETPOINTS + 4 * BANDLQ_LIMITED];
} bandlq_targets;

/* Find the steady state nearest `setpoint`, which has BANDLQ_SETPOINTS values: one for each sensor
 * of the whole plant. Returns how many actuators, here or nearby, rest at a limit. If any does,
 * `y_ss` may be off the set point, and the search takes many times as long as a step. Returns -1 if
 * it finds none, and bandlq_aim then refuses the targets. It touches no state, so it can run beside
 * the loop. It is in bandlq_targets.c, which you can leave out. */
int bandlq_find_targets(bandlq_targets *targets, const bandlq_real *setpoint);

/* Head for these targets from the next period on. Returns 0 and changes nothing if one is not
 * finite, would trip one of this law's own sensors, or is beyond that sensor's range. */
int bandlq_aim(bandlq_state *state, const bandlq_targets *targets);

/* A gateway with neighbours runs each period like this:
 *
 *  1. bandlq_sample.
 *  2. bandlq_send for each neighbour, and carry that message to it.
 *  3. bandlq_receive for each message that comes, until all are in or half the period is over.
 *  4. bandlq_command, and write the commands.
 *  5. bandlq_advance.
 *
 * Give each gateway every stop, resume and set point.
 */
typedef struct {
    int count; /* of the values: the readings and then the states. 0 in a mere sign of life. */
    bandlq_real values[BANDLQ_SOME(BANDLQ_MOST_VALUES)];
    signed char side[BANDLQ_SOME(BANDLQ_MOST_READINGS)];  /* as in bandlq_sensor */
    bandlq_real bound[BANDLQ_SOME(BANDLQ_MOST_READINGS)]; /* the end of the range on that side */
    int trips;
    long tripped[BANDLQ_SOME(BANDLQ_MOST_TRIPS)]; /* sensors, by their number in the whole plant */
    unsigned long long serial;                    /* of the sender's last stop or resume */
    int stopped;
} bandlq_message;

void bandlq_send(const bandlq_state *state, int peer, bandlq_message *message);

/* `age` is how many periods ago it was sampled: 0 if it is on time. Pass on only messages that are
 * newer than the last. Returns 0 and takes nothing if the message does not fit that neighbour. */
int bandlq_receive(bandlq_state *state, int peer, const bandlq_message *message, long age);

typedef struct {
    long number;             /* in the whole plant */
    const char *name, *unit; /* in UTF-8 */
} bandlq_channel;

typedef struct {
    const char *name;
    int readings_out, states_out, readings_in, states_in;
} bandlq_peer;

extern const bandlq_channel bandlq_sensors[BANDLQ_SOME(BANDLQ_HEARD)];
extern const bandlq_channel bandlq_actuators[BANDLQ_ACTUATORS];
extern const bandlq_peer bandlq_peers[BANDLQ_SOME(BANDLQ_PEERS)];
extern const bandlq_real bandlq_safe_output[BANDLQ_ACTUATORS];

#ifdef __cplusplus
}
#endif

#endif
