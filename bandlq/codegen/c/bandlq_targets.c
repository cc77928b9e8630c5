/* The steady state for a new set point. Its numbers are in bandlq_slopes.h.
 *
 * Away from the limits, each target is linear in the set point. Otherwise it is linear in one more
 * unknown for each actuator, and so is one test for each:
 *
 *  - BY_COMMANDS: the unknown is the change of its command, and the test is the slope of the cost.
 *  - Or else: the unknown is a push that holds it at a limit, and the test is its command.
 *
 * Each round of the search sets the unknowns one by one (Gauss-Seidel). It then moves those that
 * are loose together (conjugate gradients), until one of them comes to an end.
 */
#include <math.h>

#include "bandlq.h"

typedef bandlq_real real;

struct line {
    real start;
    long first;
};

struct limit {
    real low, high;
    real weight; /* with which the effects of the unknowns on the tests are symmetric */
    real slack;  /* by which the search may end short, and still count */
};

#include "bandlq_slopes.h"

/* A vector of causes has the changes of the set point, and then the unknowns. */
enum { UNKNOWNS = BANDLQ_SETPOINTS, CAUSES = BANDLQ_SETPOINTS + BANDLQ_LIMITED };

static real size(real a) { return a < 0 ? -a : a; }

static real clip(real u, const struct limit *limit)
{
    return u < limit->low ? limit->low : u > limit->high ? limit->high : u;
}

static real change_of(const struct line *line, const real *causes)
{
    real change = 0;
    for (long k = line[0].first; k < line[1].first; k++) change += slopes[k] * causes[columns[k]];
    return change;
}

static real value_of(const struct line *line, const real *causes)
{
    return line->start + change_of(line, causes);
}

/* What an unknown would be, if it alone could change. Its effect on its own test is 1. */
static real best_alone(const struct line *tests, int i, const real *causes)
{
    const real without = value_of(&tests[i], causes) - causes[UNKNOWNS + i];
    return BY_COMMANDS ? clip(-without, &limits[i]) : clip(without, &limits[i]) - without;
}

static int is_loose(int i, real unknown)
{
    return BY_COMMANDS ? limits[i].low < unknown && unknown < limits[i].high : unknown != 0;
}

/* Where a loose unknown ends if it goes this way. */
static real end_of(int i, real unknown, real way)
{
    if (BY_COMMANDS) return way > 0 ? limits[i].high : limits[i].low;
    return (unknown > 0) == (way > 0) ? way * (real)INFINITY : 0;
}

/* Returns whether the unknowns have settled. */
static int one_by_one(const struct line *tests, real *causes)
{
    real moved = 0, whole = 0;
    for (int i = 0; i < BANDLQ_LIMITED; i++) {
        const real best = best_alone(tests, i, causes), move = best - causes[UNKNOWNS + i];
        moved += limits[i].weight * move * move;
        whole += limits[i].weight * best * best;
        causes[UNKNOWNS + i] = best;
    }
    return !(moved > SETTLED * SETTLED * whole);
}

static void together(const struct line *tests, real *causes, real *ways, real *miss, real *effect)
{
    real *unknown = causes + UNKNOWNS, *way = ways + UNKNOWNS, left = 0, enough;
    for (int i = 0; i < BANDLQ_LIMITED; i++) {
        const real due = BY_COMMANDS ? 0 : unknown[i] > 0 ? limits[i].low : limits[i].high;
        way[i] = miss[i] = is_loose(i, unknown[i]) ? due - value_of(&tests[i], causes) : 0;
        left += limits[i].weight * miss[i] * miss[i];
    }
    enough = SETTLED * SETTLED * left;
    for (int count = 0; count < MOST_STEPS && left > enough; count++) {
        const real before = left;
        real curvature = 0, step, end = 0;
        int ended = -1;
        for (int i = 0; i < BANDLQ_LIMITED; i++) {
            effect[i] = is_loose(i, unknown[i]) ? change_of(&tests[i], ways) : 0;
            curvature += limits[i].weight * effect[i] * way[i];
        }
        if (!(curvature > 0)) return;
        step = left / curvature;
        for (int i = 0; i < BANDLQ_LIMITED; i++) {
            const real own_end = end_of(i, unknown[i], way[i]);
            if (way[i] == 0 || size(own_end - unknown[i]) > step * size(way[i])) continue;
            end = own_end;
            step = (end - unknown[i]) / way[i];
            ended = i;
        }
        left = 0;
        for (int i = 0; i < BANDLQ_LIMITED; i++) {
            unknown[i] = i == ended ? end : unknown[i] + step * way[i];
            miss[i] -= step * effect[i];
            left += limits[i].weight * miss[i] * miss[i];
        }
        if (ended >= 0) return;
        for (int i = 0; i < BANDLQ_LIMITED; i++) way[i] = miss[i] + left / before * way[i];
    }
}

/* Returns how many actuators rest at a limit, or -1. */
static int search(const struct line *tests, real *work)
{
    real *ways = work + CAUSES, *miss = ways + CAUSES;
    int limited = 0;
    for (int round = 0; round < MOST_ROUNDS && !one_by_one(tests, work); round++)
        together(tests, work, ways, miss, miss + BANDLQ_LIMITED);
    for (int i = 0; i < BANDLQ_LIMITED; i++) {
        if (!(size(best_alone(tests, i, work) - work[UNKNOWNS + i]) <= limits[i].slack)) return -1;
        limited += is_loose(i, work[UNKNOWNS + i]) != BY_COMMANDS;
    }
    return limited;
}

int bandlq_find_targets(bandlq_targets *targets, const bandlq_real *setpoint)
{
    real *causes = targets->work;
    const struct line *line = lines;
    int limited = 0, beyond = 0;
    for (long n = 0; n < CAUSES; n++) {
        causes[n] = n < UNKNOWNS ? setpoint[n] - design_setpoint[n] : 0;
        causes[CAUSES + n] = 0 * causes[n];
        if (causes[CAUSES + n] != 0) limited = -1; /* It is not finite. */
    }
    for (int i = 0; i < BANDLQ_LIMITED; i++) {
        const real u = value_of(&lines[i], causes);
        beyond |= u != clip(u, &plant_limits[i]);
    }
    if (beyond && limited == 0) {
        line = &lines[FIRST_TEST];
        limited = search(line, causes);
    }
    line += BANDLQ_LIMITED;
    for (int i = 0; i < BANDLQ_ACTUATORS; i++, line++)
        targets->u_ss[i] = limited < 0 ? (real)NAN : clip(value_of(line, causes), &own_limits[i]);
    for (int j = 0; j < BANDLQ_HEARD; j++) targets->y_ss[j] = value_of(line++, causes);
    for (long n = 0; n < BANDLQ_STATES; n++) targets->z_ss[n] = value_of(line++, causes);
    for (int j = 0; j < BANDLQ_SENSORS; j++)
        targets->asked[j] = asked[j] < 0 ? (real)NAN : setpoint[asked[j]];
    return limited;
}
