/* The control core. It is the same for every law, whose numbers are in bandlq_tables.h.
 *
 *     nu = (y - y_ss) - H z                    the innovation. A static law has no z.
 *     s  = s + period Ki nu                    the sums of integral action
 *     u  = clip(u_ss - K nu - F z - s)
 *     z  = A z + L nu, except that each zone's last state is u - u_ss + s
 *
 * A row is all that belongs to one actuator, and a zone is that row's states of the observer. A
 * row's power is 1 or -1 for the side of its safe output on which it has more room, or else 0.
 * Every loop runs between constants, or between entries of the constant tables.
 */
#include <math.h>

#include "bandlq.h"

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "A missing reading is a NaN, which -ffast-math would overlook. Add -fno-fast-math."
#endif

typedef bandlq_real real;
#define REAL(number) ((real)(number))
#define MISSING REAL(NAN)
#define ENDLESS REAL(INFINITY)

struct sensor {
    real y_ss, low, high, trip_low, trip_high;
    real span;       /* from its target to its rest */
    real innovation; /* the largest that counts, however short the span */
    long first_h;
};

struct row {
    real u_ss, low, high, largest_step, power;
    real spare_weight;   /* of its sensors, that it can do without */
    real fading, way;    /* of a move to a set point: in one period, and its error from rest */
    real most_sum, full; /* under an observer: the largest load, and the limit of power or NAN */
    int summing;
    long partner; /* the sensor that its sum answers for */
    long command; /* the state that holds its last command */
    long first_term, first_column, first_state, first_block, first_beside;
};

struct term {
    real gain, integral_gain, weight, effect;
    long sensor;
};

struct target {
    real z_ss, span;
    long anchor; /* the nearest sensor */
};

struct entry {
    real factor;
    long place;
};

struct link {
    long first_reading, first_out, first_in;
};

#include "bandlq_tables.h"

enum { OBSERVER = BANDLQ_STATES > 0, TOGETHER = 4 /* rows of A and L, stored side by side */ };

/* A table has one row more than it needs, so that the next row always says where one ends. */
#define EACH(k, row, first) for (long k = (row)[0].first; k < (row)[1].first; k++)

static real smaller(real a, real b) { return a < b ? a : b; }
static real larger(real a, real b) { return a > b ? a : b; }
static real size(real a) { return a < 0 ? -a : a; }
static real clip(real a, real low, real high) { return smaller(larger(a, low), high); }
static real within(real a, real end) { return clip(a, smaller(end, 0), larger(end, 0)); }
static int known(real a) { return size(a) < ABSURD; }

/* Sums ---------------------------------------------------------------------------------------- */

static void set_sum(bandlq_actuator *own, real sum)
{
    own->sum = sum;
    own->carry = 0;
}

/* What rounding drops is carried to the next step (Kahan), so that a slow sum does not stall. */
static void add_to_sum(bandlq_actuator *own, real step, real least, real most)
{
    const real added = step - own->carry;
    volatile real total = own->sum + added;
    volatile real taken = total - own->sum;
    own->sum = total;
    own->carry = taken - added;
    if (own->sum < least || own->sum > most) set_sum(own, clip(own->sum, least, most));
}

/* The weighted mean innovation of the row's sensors that are left. */
static real level_of(const bandlq_state *state, const struct row *row, int integral)
{
    real total = 0, weights = 0;
    EACH(k, row, first_term) {
        const bandlq_sensor *sensor = &state->sensors[terms[k].sensor];
        const real weight = size(integral ? terms[k].integral_gain : terms[k].gain);
        if (sensor->unread) continue;
        total += weight * sensor->innovation;
        weights += weight;
    }
    return weights > 0 ? total / weights : 0;
}

/* A static law's step. The error within a shrinking band is that of a move, and is left out. */
static real static_step(bandlq_state *state, int i, real wanted, real low, real high)
{
    const struct row *row = &rows[i];
    bandlq_actuator *own = &state->actuators[i];
    /* The gains nearly cancel for a shared error. With a term merely dropped they would not. */
    const real level = own->mode == BANDLQ_NORMAL ? 0 : level_of(state, row, 1);
    real step = 0, error = 0;
    EACH(k, row, first_term) {
        const bandlq_sensor *sensor = &state->sensors[terms[k].sensor];
        const real term = terms[k].integral_gain * (sensor->unread ? level : sensor->innovation);
        step += term;
        error += size(term);
    }
    if (own->band > 0) {
        const int held_back = step < 0 ? wanted >= high : wanted <= low;
        own->band = smaller(held_back ? own->band : own->band * row->fading, BAND_WIDTH * error);
        if (own->band <= NEGLIGIBLE_BAND * error) own->band = 0;
        if (error > 0) step *= larger(error - own->band, 0) / error;
    }
    if (EASING && own->mode == BANDLQ_SAFE) own->band = ENDLESS;
    if (own->mode != BANDLQ_SAFE && !state->sensors[row->partner].unread) return PERIOD * step;
    /* Nothing tells the sum where to go. It returns to where it last settled, but adds no power. */
    step = (own->settled - own->sum) / REAL(LOOK_PERIODS);
    return row->power * step < 0 && !own->moving ? 0 : step;
}

/* Under an observer a sum estimates a load. Without its sensor it follows the sums beside it. */
static real load_step(bandlq_state *state, int i)
{
    const struct row *row = &rows[i];
    bandlq_actuator *own = &state->actuators[i];
    real step = 0, total = 0, count = 0, least_power = -ABSURD, way;
    EACH(k, row, first_term)
        step += terms[k].integral_gain * state->sensors[terms[k].sensor].innovation;
    own->blind = row->summing && state->sensors[row->partner].unread;
    if (!own->blind) return PERIOD * step;
    EACH(k, row, first_beside) {
        const real sum = state->told_sums[beside[k].place];
        if (!known(sum)) continue;
        total += beside[k].factor * sum;
        count += 1;
        least_power = larger(least_power, row->power * beside[k].factor * sum);
    }
    if (count == 0) return PERIOD * step;
    way = (row->power != 0 ? row->power * least_power : total / count) - own->sum;
    return PERIOD * step +
           smaller((row->power * way > 0 ? HASTE : 1) / REAL(LOOK_PERIODS), QUICKEST) * way;
}

/* A sum that has stood still for two time constants has settled. */
static void look(bandlq_actuator *own, int unhindered)
{
    const real allowed = CALM * (size(own->u_ss) + size(own->sum));
    const int calm = unhindered && size(own->sum - own->looked) <= allowed;
    if (calm && own->calm) {
        own->settled = own->sum;
        own->moving = 0;
    }
    own->calm = (unsigned char)calm;
    own->looked = own->sum;
}

/* Power that was found lacking at the limit follows the command down to the feedforward. */
static void descend(const struct row *row, bandlq_actuator *own)
{
    const real push = row->power * own->u;
    const real end = smaller(larger(row->power * own->u_ss, 0), own->least_push);
    const real lower = clip(push, end, own->least_push);
    if (own->lacking != 0)
        add_to_sum(own, own->lacking * (lower - own->least_push), -ENDLESS, ENDLESS);
    own->least_push = lower;
    if (lower <= end) own->lacking = 0;
    if (own->u == row->full) {
        own->least_push = push;
        own->lacking = row->power * own->sum < 0 ? own->sum / push : 0;
    }
}

/* The observer -------------------------------------------------------------------------------- */

static real span_of(const bandlq_state *state, long j)
{
    return sensors[j].span + (sensors[j].y_ss - state->sensors[j].y_ss);
}

/* How far a reading is from its target towards rest, as a share of the way. */
static real share_of_span(const bandlq_state *state, long j)
{
    const real span = span_of(state, j);
    return span == 0 ? 0 : clip(state->sensors[j].error / span, LOWEST_LEVEL, HIGHEST_LEVEL);
}

/* A missing state is taken to be as far from its target as its nearest sensor reads. */
static void stand_in(bandlq_state *state)
{
    real total = 0, count = 0;
    for (int j = 0; j < BANDLQ_HEARD; j++) {
        if (state->sensors[j].unread || span_of(state, j) == 0) continue;
        total += share_of_span(state, j);
        count += 1;
    }
    for (long n = 0; n < BANDLQ_STATES; n++) {
        const long j = targets[n].anchor;
        const real span = targets[n].span + (targets[n].z_ss - state->states[n].z_ss);
        if (known(state->states[n].z)) continue;
        if (!SUMS) state->states[n].taken = 0;
        else if (state->sensors[j].unread) state->states[n].taken = span * total / larger(count, 1);
        else state->states[n].taken = span * share_of_span(state, j);
    }
}

static real largest_innovation(const bandlq_state *state, long j)
{
    return larger(sensors[j].innovation, OF_THE_SPAN * size(span_of(state, j)));
}

static void predict(bandlq_state *state)
{
    int all_known = 1;
    for (long n = 0; n < BANDLQ_STATES; n++) {
        state->states[n].taken = state->states[n].z;
        all_known &= known(state->states[n].z);
    }
    if (!all_known) stand_in(state);
    for (int j = 0; j < BANDLQ_HEARD; j++) {
        bandlq_sensor *sensor = &state->sensors[j];
        const real most = largest_innovation(state, j);
        real predicted = 0;
        EACH(k, &sensors[j], first_h) predicted += H[k].factor * state->states[H[k].place].taken;
        sensor->predicted = predicted;
        sensor->innovation = sensor->unread ? 0 : clip(sensor->error - predicted, -most, most);
    }
}

/* An unstable model's states grow without a reading, and a capped innovation cannot bring them
 * back. So those around a prediction that has strayed are forgotten. Returns whether any were. */
static int forget_strays(bandlq_state *state)
{
    int any = 0;
    for (int j = 0; j < BANDLQ_HEARD; j++) state->sensors[j].strayed = 0;
    for (int j = 0; j < BANDLQ_HEARD; j++) {
        const bandlq_sensor *sensor = &state->sensors[j];
        const real lead = size(sensor->predicted) - size(sensor->error);
        if (sensor->unread || !(lead > largest_innovation(state, j))) continue;
        EACH(k, &sensors[j], first_h) state->sensors[targets[H[k].place].anchor].strayed = 1;
        any = 1;
    }
    for (long n = 0; any && n < BANDLQ_STATES; n++)
        if (state->sensors[targets[n].anchor].strayed) state->states[n].z = MISSING;
    return any;
}

/* F z. A zone that starts or gets a new set point eases in: what that adds is taken off again. */
static real observer_term(bandlq_state *state, int i, int starting)
{
    bandlq_actuator *own = &state->actuators[i];
    real term = 0;
    EACH(k, &rows[i], first_column) term += F[k] * state->states[columns[k]].taken;
    if (!EASING) return term;
    if (state->moved) own->eased = within(own->eased + own->moved, term);
    if (starting || !known(state->states[rows[i].command].z)) own->eased = term;
    if (size(own->eased) <= FADED * (size(term) + size(own->u_ss))) own->eased = 0;
    own->moved = 0;
    return term - own->eased;
}

/* z = A z + L nu, for one zone. */
static void advance_zone(bandlq_state *state, const struct row *row)
{
    real given[BANDLQ_SOME(WIDEST_ZONE)];
    const float *block = &blocks[row->first_block];
    int width = 0;
    EACH(k, row, first_column) given[width++] = state->states[columns[k]].taken;
    EACH(k, row, first_term) given[width++] = state->sensors[terms[k].sensor].innovation;
    for (long k = row[0].first_state; k < row[1].first_state; k += TOGETHER) {
        real next[TOGETHER] = {0, 0, 0, 0};
        for (int c = 0; c < width; c++, block += TOGETHER) {
            next[0] += REAL(block[0]) * given[c];
            next[1] += REAL(block[1]) * given[c];
            next[2] += REAL(block[2]) * given[c];
            next[3] += REAL(block[3]) * given[c];
        }
        for (int r = 0; r < TOGETHER; r++) state->states[zone_states[k + r]].z = next[r];
    }
}

static void forget_zone(bandlq_state *state, const struct row *row)
{
    EACH(k, row, first_state) state->states[zone_states[k]].z = MISSING;
    if (OBSERVER) state->states[row->command].z = MISSING;
}

/* Commands ------------------------------------------------------------------------------------ */

static int is_heard(const struct term *term) { return term->gain != 0 || term->integral_gain != 0; }

static int mode_of(const bandlq_state *state, const struct row *row)
{
    real lost = 0;
    int mode = BANDLQ_NORMAL;
    EACH(k, row, first_term) {
        if (!state->sensors[terms[k].sensor].missing || !is_heard(&terms[k])) continue;
        lost += terms[k].weight;
        mode = BANDLQ_DEGRADED;
    }
    return lost > row->spare_weight ? BANDLQ_SAFE : mode;
}

/* What stands in for a lost sensor's term under a static law. A term that was adding power is
 * dropped. One that was taking power away is kept, and fades as the row's other sensors fall. */
static real kept_term(bandlq_state *state, const struct row *row, long k, real level)
{
    bandlq_sensor *sensor = &state->sensors[terms[k].sensor];
    const real cut = row->power * terms[k].gain, kept = larger(cut * sensor->last_error, 0);
    real left;
    if (OBSERVER || !sensor->missing) return 0;
    if (!sensor->was_missing) state->level_when_lost[k] = level;
    left = clip(kept + cut * (level - state->level_when_lost[k]), 0, kept);
    if (kept > 0) sensor->share = larger(sensor->share, left / kept);
    return row->power * left;
}

/* Positive if a higher command would push this reading further out of its range. */
static real outwards(const bandlq_state *state, long k)
{
    const bandlq_sensor *sensor = &state->sensors[terms[k].sensor];
    return sensor->missing ? terms[k].effect * REAL(sensor->side) : 0;
}

/* A reading out of range is at least as far off as its bound. That counts only towards safe. */
static real towards_safe(bandlq_state *state, int i, real u, real level)
{
    const real way = u - bandlq_safe_output[i], away = REAL((way > 0) - (way < 0));
    real pull = 0;
    EACH(k, &rows[i], first_term) {
        const bandlq_sensor *sensor = &state->sensors[terms[k].sensor];
        const real side = REAL(sensor->side), expected = sensor->y_ss + sensor->predicted;
        const real least = side * larger(side * (sensor->bound - expected), 0);
        if (outwards(state, k) == 0) continue;
        pull += larger(away * (terms[k].effect * least - kept_term(state, &rows[i], k, level)), 0);
    }
    return u - away * smaller(pull, size(way));
}

static real command_of(bandlq_state *state, int i, int any_missing)
{
    const struct row *row = &rows[i];
    bandlq_actuator *own = &state->actuators[i];
    const real safe = bandlq_safe_output[i];
    /* Where the limits exclude the last command, they beat the rate limit. */
    const real low = clip(own->u - row->largest_step, row->low, row->high);
    const real high = clip(own->u + row->largest_step, row->low, row->high);
    const int starting = own->mode == BANDLQ_SAFE;
    int no_rise = 0, no_fall = 0;
    real u = 0, level = 0, last;

    own->mode = (unsigned char)(any_missing ? mode_of(state, row) : BANDLQ_NORMAL);
    if (state->held || own->tripped) own->mode = BANDLQ_SAFE;

    EACH(k, row, first_term) u += terms[k].gain * state->sensors[terms[k].sensor].innovation;
    u = own->u_ss - u;
    if (OBSERVER) u -= observer_term(state, i, starting);
    if (any_missing) {
        level = level_of(state, row, 0);
        EACH(k, row, first_term) {
            u -= kept_term(state, row, k, level);
            no_rise |= outwards(state, k) > 0;
            no_fall |= outwards(state, k) < 0;
        }
    }

    if (SUMS) {
        real step = OBSERVER ? load_step(state, i) : static_step(state, i, u - own->sum, low, high);
        if ((no_rise && step < 0) || (no_fall && step > 0)) step = 0;
        /* An observer is fed the command that was applied, so it needs no anti-windup. */
        if (OBSERVER) add_to_sum(own, step, -row->most_sum, row->most_sum);
        else add_to_sum(own, step, smaller(own->sum, u - high), larger(own->sum, u - low));
        if (state->until_look == 1)
            look(own, own->mode == BANDLQ_NORMAL && u - high < own->sum && own->sum < u - low);
        u -= own->sum;
    }

    own->wanted = u;
    if (no_rise || no_fall) u = towards_safe(state, i, u, level);
    if (!(size(u) < ENDLESS)) own->mode = BANDLQ_SAFE;
    if (own->mode == BANDLQ_SAFE) return safe;
    u = clip(u, low, high);
    last = own->u == safe ? safe : clip(own->u, row->low, row->high);
    if (no_rise) u = smaller(u, larger(last, safe));
    return no_fall ? larger(u, smaller(last, safe)) : u;
}

/* Stops and trips ----------------------------------------------------------------------------- */

/* Bring the rows into line with the stops and trips, here and at the neighbours. */
static void hold(bandlq_state *state)
{
    state->held = state->stopped;
    for (int p = 0; p < BANDLQ_PEERS; p++)
        if (state->links[p].stopped && state->links[p].serial > state->serial) state->held = 1;
    for (int j = 0; j < BANDLQ_HEARD; j++) {
        bandlq_sensor *sensor = &state->sensors[j];
        sensor->tripped = sensor->own_trip;
        for (int p = 0; p < BANDLQ_PEERS; p++) sensor->tripped |= sensor->told_by[p];
    }
    for (int i = 0; i < BANDLQ_ACTUATORS; i++) {
        bandlq_actuator *own = &state->actuators[i];
        const int was_tripped = own->tripped;
        own->tripped = 0;
        EACH(k, &rows[i], first_term)
            if (state->sensors[terms[k].sensor].tripped && is_heard(&terms[k])) own->tripped = 1;
        if (OBSERVER && SUMS && was_tripped && !own->tripped) {
            /* The states and the load may tell of a fault that has been mended. */
            forget_zone(state, &rows[i]);
            if (rows[i].power * (own->sum - own->settled) <= 0) set_sum(own, own->settled);
        }
        if (state->held || own->tripped) {
            own->u = bandlq_safe_output[i];
            own->mode = BANDLQ_SAFE;
        }
    }
}

static int beyond_trip(int j, real y)
{
    return y > sensors[j].trip_high || y < sensors[j].trip_low;
}

/* The serial outranks every stop that the neighbours have told of. */
static void set_switch(bandlq_state *state, int stopped)
{
    for (int p = 0; p < BANDLQ_PEERS; p++)
        if (state->links[p].serial > state->serial) state->serial = state->links[p].serial;
    state->serial++;
    state->stopped = (unsigned char)stopped;
    hold(state);
}

void bandlq_stop(bandlq_state *state) { set_switch(state, 1); }

void bandlq_trip(bandlq_state *state, int sensor)
{
    if (sensor < 0 || sensor >= BANDLQ_SENSORS) return;
    state->sensors[sensor].own_trip = 1;
    hold(state);
}

void bandlq_resume(bandlq_state *state)
{
    for (int j = 0; j < BANDLQ_HEARD; j++) {
        bandlq_sensor *sensor = &state->sensors[j];
        sensor->own_trip = (unsigned char)beyond_trip(j, sensor->raw);
        /* If a silent neighbour's trips still hold, they will be heard again. */
        for (int p = 0; p < BANDLQ_PEERS; p++)
            if (state->links[p].silent) sensor->told_by[p] = 0;
    }
    set_switch(state, 0);
}

int bandlq_alarms(const bandlq_state *state)
{
    int alarms = state->held ? BANDLQ_STOPPED : 0;
    for (int j = 0; j < BANDLQ_HEARD; j++) {
        if (state->sensors[j].tripped) alarms |= BANDLQ_TRIPPED;
        if (state->sensors[j].missing) alarms |= BANDLQ_MISSING;
        if (state->sensors[j].side) alarms |= BANDLQ_OUT_OF_RANGE;
    }
    for (int p = 0; p < BANDLQ_PEERS; p++)
        if (state->links[p].silent && bandlq_peers[p].readings_in + bandlq_peers[p].states_in > 0)
            alarms |= BANDLQ_SILENT_PEER;
    return alarms;
}

/* Neighbours ---------------------------------------------------------------------------------- */

/* States travel as absolute values, so that they stay true through a change of set point. */
static real shared(const bandlq_state *state, long n)
{
    return n < BANDLQ_STATES ? state->states[n].z + state->states[n].z_ss
                             : state->told_sums[n - BANDLQ_STATES];
}

/* Take a neighbour's values, or without a message drop them. */
static void take_values(bandlq_state *state, int peer, const bandlq_message *message)
{
    const int readings = bandlq_peers[peer].readings_in;
    for (int k = 0; k < readings; k++) {
        bandlq_sensor *sensor = &state->sensors[links[peer].first_reading + k];
        sensor->y = message ? message->values[k] : MISSING;
        if (!message) continue;
        sensor->side = (signed char)((message->side[k] > 0) - (message->side[k] < 0));
        if (sensor->side && !known(message->bound[k])) sensor->side = 0;
        sensor->bound = sensor->side ? message->bound[k] : 0;
    }
    for (int k = 0; k < bandlq_peers[peer].states_in; k++) {
        const long n = routes[links[peer].first_in + k];
        const real value = message ? message->values[readings + k] : MISSING;
        if (n < BANDLQ_STATES) state->states[n].z = value - state->states[n].z_ss;
        else state->told_sums[n - BANDLQ_STATES] = value;
    }
}

void bandlq_send(const bandlq_state *state, int peer, bandlq_message *message)
{
    message->count = message->trips = 0;
    message->serial = state->serial;
    message->stopped = state->stopped;
    if (peer < 0 || peer >= BANDLQ_PEERS) return;
    message->count = bandlq_peers[peer].readings_out + bandlq_peers[peer].states_out;
    for (int k = 0; k < message->count; k++) {
        const long place = routes[links[peer].first_out + k];
        if (k < bandlq_peers[peer].readings_out) {
            message->values[k] = state->sensors[place].y;
            message->side[k] = state->sensors[place].side;
            message->bound[k] = state->sensors[place].bound;
        } else {
            message->values[k] = shared(state, place);
        }
    }
    /* Only a sensor's own gateway has a link to all that hear it, so it passes on their trips. */
    for (int j = 0; j < BANDLQ_SENSORS; j++) {
        int tripped = state->sensors[j].own_trip;
        for (int p = 0; p < BANDLQ_PEERS; p++) tripped |= p != peer && state->sensors[j].told_by[p];
        if (tripped) message->tripped[message->trips++] = bandlq_sensors[j].number;
    }
}

int bandlq_receive(bandlq_state *state, int peer, const bandlq_message *message, long age)
{
    int changed;
    if (peer < 0 || peer >= BANDLQ_PEERS) return 0;
    if (message->trips < 0 || message->trips > BANDLQ_MOST_TRIPS) return 0;
    if (message->count != bandlq_peers[peer].readings_in + bandlq_peers[peer].states_in) {
        if (message->count != 0) return 0;
    } else {
        take_values(state, peer, message);
        state->links[peer].age = age < 0 ? 0 : age;
    }
    changed = state->links[peer].serial != message->serial ||
              state->links[peer].stopped != (message->stopped != 0);
    state->links[peer].serial = message->serial;
    state->links[peer].stopped = message->stopped != 0;
    for (int j = 0; j < BANDLQ_HEARD; j++) {
        unsigned char told = 0;
        for (int k = 0; k < BANDLQ_MOST_TRIPS && k < message->trips; k++)
            if (message->tripped[k] == bandlq_sensors[j].number) told = 1;
        changed |= state->sensors[j].told_by[peer] != told;
        state->sensors[j].told_by[peer] = told;
    }
    if (changed) hold(state);
    return 1;
}

/* A period ------------------------------------------------------------------------------------ */

void bandlq_init(bandlq_state *state)
{
    /* Byte by byte, and volatile, so that no compiler makes it a call to the C library. */
    volatile unsigned char *bytes = (volatile unsigned char *)state;
    for (unsigned long n = 0; n < sizeof *state; n++) bytes[n] = 0;
    for (int j = 0; j < BANDLQ_HEARD; j++) {
        state->sensors[j].y = state->sensors[j].raw = MISSING;
        state->sensors[j].y_ss = sensors[j].y_ss;
    }
    for (int i = 0; i < BANDLQ_ACTUATORS; i++) {
        state->actuators[i].u = bandlq_safe_output[i];
        state->actuators[i].u_ss = rows[i].u_ss;
        state->actuators[i].mode = BANDLQ_SAFE;
        state->actuators[i].band = BAND_WIDTH * rows[i].way;
    }
    for (long n = 0; n < BANDLQ_STATES; n++) {
        state->states[n].z = MISSING;
        state->states[n].z_ss = targets[n].z_ss;
    }
    for (int n = 0; n < BANDLQ_TOLD_SUMS; n++) state->told_sums[n] = MISSING;
    for (int p = 0; p < BANDLQ_PEERS; p++) state->links[p].age = BANDLQ_HOLD_PERIODS + 1;
    state->until_look = LOOK_PERIODS;
}

void bandlq_restart(bandlq_state *state)
{
    for (int i = 0; i < BANDLQ_ACTUATORS; i++) {
        forget_zone(state, &rows[i]);
        state->actuators[i].u = bandlq_safe_output[i];
        if (EASING) state->actuators[i].band = ENDLESS;
    }
    for (int p = 0; p < BANDLQ_PEERS; p++) state->links[p].age = BANDLQ_HOLD_PERIODS + 1;
}

void bandlq_sample(bandlq_state *state, const bandlq_real *y)
{
    int tripping = 0;
    for (int j = 0; j < BANDLQ_SENSORS; j++) {
        bandlq_sensor *sensor = &state->sensors[j];
        sensor->side = (signed char)((y[j] > sensors[j].high) - (y[j] < sensors[j].low));
        sensor->bound = sensor->side > 0 ? sensors[j].high : sensor->side ? sensors[j].low : 0;
        sensor->y = sensor->side ? MISSING : y[j];
        sensor->raw = y[j];
        if (beyond_trip(j, y[j]) && !sensor->own_trip) tripping = sensor->own_trip = 1;
    }
    if (tripping) hold(state);
}

int bandlq_command(bandlq_state *state, bandlq_real *u)
{
    int any_missing = 0, worst = BANDLQ_NORMAL;
    for (int p = 0; p < BANDLQ_PEERS; p++) {
        state->links[p].silent = state->links[p].age > BANDLQ_HOLD_PERIODS;
        if (state->links[p].silent) take_values(state, p, 0);
        else state->links[p].age++;
    }
    for (int j = 0; j < BANDLQ_HEARD; j++) {
        bandlq_sensor *sensor = &state->sensors[j];
        any_missing |= sensor->missing = !known(sensor->y);
        /* One that has tripped may have come off, and would mislead the other zones' states. */
        sensor->unread = sensor->missing || (OBSERVER && sensor->tripped);
        sensor->innovation = sensor->error = sensor->missing ? 0 : sensor->y - sensor->y_ss;
        if (!sensor->missing) sensor->last_error = sensor->error;
        sensor->share = 0;
    }
    if (OBSERVER) predict(state);
    if (MAY_STRAY && forget_strays(state)) predict(state);
    for (int i = 0; i < BANDLQ_ACTUATORS; i++) {
        u[i] = state->actuators[i].u = command_of(state, i, any_missing);
        if (state->actuators[i].mode > worst) worst = state->actuators[i].mode;
    }
    for (int j = 0; j < BANDLQ_HEARD; j++)
        state->sensors[j].was_missing = state->sensors[j].missing;
    state->until_look = state->until_look > 1 ? state->until_look - 1 : LOOK_PERIODS;
    state->moved = 0;
    state->commanded = 1;
    return worst;
}

void bandlq_advance(bandlq_state *state, const bandlq_real *applied)
{
    if (!state->commanded) return;
    state->commanded = 0;
    for (int i = 0; i < BANDLQ_ACTUATORS; i++) {
        bandlq_actuator *own = &state->actuators[i];
        const real sum = own->sum;
        real eased;
        if (known(applied[i])) own->u = applied[i];
        if (OBSERVER) {
            if (SUMS) descend(&rows[i], own);
            advance_zone(state, &rows[i]);
            state->states[rows[i].command].z = own->u - own->u_ss + own->sum;
            /* From the easing that would have given this command, so that it waits at a limit. */
            eased = own->eased + (own->u - own->wanted) + (own->sum - sum);
            own->eased = within(rows[i].fading * eased, own->eased);
            /* Two blind sums must not hold each other in place. */
            if (SUMS) state->told_sums[i] = own->blind ? MISSING : own->sum;
        }
        if (state->held || own->tripped) own->u = bandlq_safe_output[i];
    }
}

int bandlq_step(bandlq_state *state, const bandlq_real *y, bandlq_real *u)
{
    int mode;
    bandlq_sample(state, y);
    mode = bandlq_command(state, u);
    bandlq_advance(state, u);
    return mode;
}

/* A new set point ----------------------------------------------------------------------------- */

static int is_forbidden(int j, real y)
{
    const struct sensor *sensor = &sensors[j];
    return y >= sensor->trip_high || y <= sensor->trip_low || y > sensor->high || y < sensor->low;
}

static int is_allowed(const bandlq_targets *aim)
{
    int allowed = 1;
    for (int j = 0; j < BANDLQ_HEARD; j++) allowed &= known(aim->y_ss[j]);
    for (int i = 0; i < BANDLQ_ACTUATORS; i++) allowed &= known(aim->u_ss[i]);
    for (long n = 0; n < BANDLQ_STATES; n++) allowed &= known(aim->z_ss[n]);
    for (int j = 0; j < BANDLQ_SENSORS; j++)
        allowed &= !is_forbidden(j, aim->y_ss[j]) && !is_forbidden(j, aim->asked[j]);
    return allowed;
}

int bandlq_aim(bandlq_state *state, const bandlq_targets *aim)
{
    if (!is_allowed(aim)) return 0;
    for (int i = 0; i < BANDLQ_ACTUATORS; i++) {
        bandlq_actuator *own = &state->actuators[i];
        /* Part of a sum is in proportion to the feedforward, so the settled one shrinks with it. */
        if (own->u_ss != 0) own->settled *= clip(aim->u_ss[i] / own->u_ss, 0, 1);
        if (rows[i].power * (aim->u_ss[i] - own->u_ss) < 0) own->moving = 1;
        own->u_ss = aim->u_ss[i];
        own->looked = own->sum;
        own->calm = 0;
        EACH(k, &rows[i], first_term) {
            const real move = aim->y_ss[terms[k].sensor] - state->sensors[terms[k].sensor].y_ss;
            if (EASING) own->band += BAND_WIDTH * size(terms[k].integral_gain * move);
        }
        EACH(k, &rows[i], first_column)
            own->moved += F[k] * (state->states[columns[k]].z_ss - aim->z_ss[columns[k]]);
    }
    for (int j = 0; j < BANDLQ_HEARD; j++) {
        bandlq_sensor *sensor = &state->sensors[j];
        if (sensor->was_missing) sensor->last_error *= sensor->share;
        sensor->was_missing = 0;
        sensor->y_ss = aim->y_ss[j];
    }
    for (long n = 0; n < BANDLQ_STATES; n++) {
        state->states[n].z += state->states[n].z_ss - aim->z_ss[n];
        state->states[n].z_ss = aim->z_ss[n];
    }
    state->until_look = LOOK_PERIODS;
    state->moved = 1;
    return 1;
}
