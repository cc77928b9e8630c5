/* The steady state for a new set point. Its numbers are in bandlq_slopes.h.
 *
 * Away from the limits, each target is linear in the set point. An actuator that would pass a limit
 * gets a push that holds it there, and every target is linear in the pushes too. They are found one
 * after the other, over and over (projected Gauss-Seidel with over-relaxation).
 */
#include <math.h>

#include "bandlq.h"

typedef bandlq_real real;

struct line {
    real start; /* at the design's set point, without limits */
    long first;
};

struct limits {
    real low, high;
};

#include "bandlq_slopes.h"

static real size(real a) { return a < 0 ? -a : a; }
static real clip(real a, struct limits to) { return a < to.low ? to.low : a > to.high ? to.high : a; }

/* `work` has the changes of the set point, and then the pushes. */
static real value_of(const struct line *line, const real *work)
{
    real change = 0;
    for (long k = line[0].first; k < line[1].first; k++) change += slopes[k] * work[columns[k]];
    return line->start + change;
}

int bandlq_find_targets(bandlq_targets *targets, const bandlq_real *setpoint)
{
    real *work = targets->work, *pushes = work + BANDLQ_SETPOINTS, finite = 0;
    const struct line *line = &lines[BANDLQ_LIMITED];
    int limited = 0, settled = 0;
    for (long n = 0; n < BANDLQ_SETPOINTS + BANDLQ_LIMITED; n++) {
        work[n] = n < BANDLQ_SETPOINTS ? setpoint[n] - design_setpoint[n] : 0;
        finite += 0 * work[n]; /* NAN if any is not finite, and then so are the targets */
    }
    for (int sweep = 0; sweep < MOST_SWEEPS && !settled; sweep++) {
        settled = 1;
        limited = 0;
        for (int i = 0; i < BANDLQ_LIMITED; i++) {
            const real unpushed = value_of(&lines[i], work) - pushes[i] / RELAXATION;
            const real push = RELAXATION * (clip(unpushed, limits[i]) - unpushed);
            if (size(push - pushes[i]) > SETTLED * (size(push) + size(unpushed))) settled = 0;
            limited += push != 0;
            pushes[i] = push;
        }
    }
    for (int i = 0; i < BANDLQ_ACTUATORS; i++)
        targets->u_ss[i] = clip(value_of(line++, work), limits[BANDLQ_LIMITED + i]) + finite;
    for (int j = 0; j < BANDLQ_HEARD; j++) targets->y_ss[j] = value_of(line++, work);
    for (long n = 0; n < BANDLQ_STATES; n++) targets->z_ss[n] = value_of(line++, work);
    for (int j = 0; j < BANDLQ_SENSORS; j++)
        targets->asked[j] = asked[j] < 0 ? (real)NAN : setpoint[asked[j]];
    return limited;
}
