/* Check this law, as this compiler builds it for this processor, against bandlq's own core.
 *
 *     cc -O2 -I.. check.c ../bandlq.c -o check && ./check
 *
 * vectors.h holds a closed loop that the core ran: what it was given, and what it answered. Without
 * printf, define BANDLQ_NO_MAIN, declare bandlq_check as below, and call it yourself.
 */
#include <math.h>

#include "bandlq.h"

typedef bandlq_real real;

/* Each event is one of these, and then its numbers. */
enum { END, SAMPLE, RECEIVE, SEND, COMMAND, STOP, RESUME, TRIP, RESTART, AIM };

#include "vectors.h"

/* Returns how many answers were wrong. `first_wrong` gets the period of the first, and `worst` the
 * largest error as a share of what is allowed. */
long bandlq_check(long *periods, long *first_wrong, bandlq_real *worst);

static bandlq_state state;
static const real *next;
static long wrong;
static real largest;

static long whole(void) { return (long)*next++; }

static void expect(real value, real tolerance)
{
    const real wanted = *next++, error = value > wanted ? value - wanted : wanted - value;
    if (value == wanted || (value != value && wanted != wanted)) return;
    if (!(error <= tolerance)) wrong++;
    if (tolerance > 0 && error > largest * tolerance) largest = error / tolerance;
}

static void receive(bandlq_message *message)
{
    const int peer = (int)whole();
    message->count = (int)whole();
    for (int k = 0; k < message->count && k < BANDLQ_MOST_VALUES; k++) message->values[k] = *next++;
    for (int k = 0; k < BANDLQ_MOST_READINGS; k++) message->side[k] = 0;
    for (long beyond = whole(); beyond > 0; beyond--) {
        const long k = whole();
        message->side[k] = (signed char)whole();
        message->bound[k] = *next++;
    }
    message->trips = (int)whole();
    for (int k = 0; k < message->trips && k < BANDLQ_MOST_TRIPS; k++) message->tripped[k] = whole();
    message->serial = (unsigned long)whole();
    message->stopped = (int)whole();
    if (!bandlq_receive(&state, peer, message, 0)) wrong++;
}

static void check_sent(bandlq_message *message)
{
    const int peer = (int)whole();
    const real *tolerances = &value_tolerances[whole()];
    bandlq_send(&state, peer, message);
    expect((real)message->count, 0);
    for (int k = 0; k < message->count && k < BANDLQ_MOST_VALUES; k++)
        expect(message->values[k], tolerances[k]);
    for (long beyond = whole(); beyond > 0; beyond--) {
        const long k = whole();
        expect((real)message->side[k], 0);
        expect(message->bound[k], 0);
    }
    if ((real)message->trips != *next) wrong++;
    for (long trips = whole(), k = 0; k < trips && k < BANDLQ_MOST_TRIPS; k++)
        expect((real)message->tripped[k], 0);
    expect((real)(unsigned long)message->serial, 0);
    expect((real)message->stopped, 0);
}

static void command(void)
{
    static real u[BANDLQ_ACTUATORS];
    const real *applied = next;
    long degraded = 0, safe = 0;
    bandlq_command(&state, u);
    for (int i = 0; i < BANDLQ_ACTUATORS; i++) {
        expect(u[i], command_tolerances[i]);
        degraded += state.actuators[i].mode == BANDLQ_DEGRADED;
        safe += state.actuators[i].mode == BANDLQ_SAFE;
    }
    expect((real)degraded, 0);
    expect((real)safe, 0);
    bandlq_advance(&state, applied); /* The recorded readings answer the recorded commands. */
}

static void aim(void)
{
    static bandlq_targets targets;
    for (int j = 0; j < BANDLQ_HEARD; j++) targets.y_ss[j] = *next++;
    for (int i = 0; i < BANDLQ_ACTUATORS; i++) targets.u_ss[i] = *next++;
    for (long n = 0; n < BANDLQ_STATES; n++) targets.z_ss[n] = *next++;
    for (int j = 0; j < BANDLQ_SENSORS; j++) targets.asked[j] = (real)NAN;
    if (!bandlq_aim(&state, &targets)) wrong++;
}

long bandlq_check(long *periods, long *first_wrong, bandlq_real *worst)
{
    static bandlq_message message;
    long event;
    next = vectors;
    largest = 0;
    wrong = *periods = *first_wrong = 0;
    bandlq_init(&state);
    while ((event = whole()) != END) {
        if (!wrong) *first_wrong = *periods;
        switch (event) {
        case SAMPLE: bandlq_sample(&state, next); next += BANDLQ_SENSORS; break;
        case RECEIVE: receive(&message); break;
        case SEND: check_sent(&message); break;
        case COMMAND: command(); ++*periods; break;
        case STOP: bandlq_stop(&state); break;
        case RESUME: bandlq_resume(&state); break;
        case TRIP: bandlq_trip(&state, (int)whole()); break;
        case RESTART: bandlq_restart(&state); break;
        case AIM: aim(); break;
        default: return -1;
        }
    }
    *worst = largest;
    return wrong;
}

#ifndef BANDLQ_NO_MAIN
#include <stdio.h>

int main(void)
{
    long periods, first_wrong;
    real worst = 0;
    const long count = bandlq_check(&periods, &first_wrong, &worst);
    if (count != 0) {
        printf("FAILED: %ld answers are wrong, the first in period %ld.\n", count, first_wrong);
        return 1;
    }
    printf("PASSED: %ld periods of design %s. The largest error is %ld%% of what is allowed.\n",
           periods, BANDLQ_DESIGN, (long)(100 * worst));
    return 0;
}
#endif
