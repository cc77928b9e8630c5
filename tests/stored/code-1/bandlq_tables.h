/* The whole law of design 230650b54b8b96da, written by bandlq 0.1.0. */

#define SUMS 0
#define EASING 0
#define LOOK_PERIODS 1L
#define WIDEST_ZONE 1
#define PERIOD REAL(0.1)
#define ABSURD REAL(1e+100)
#define BAND_WIDTH REAL(2)
#define NEGLIGIBLE_BAND REAL(0.001)
#define CALM REAL(0.03)
#define HASTE REAL(4)
#define QUICKEST REAL(0.2)
#define FADED REAL(1e-12)
#define LOWEST_LEVEL REAL(-1)
#define HIGHEST_LEVEL REAL(2)
#define OF_THE_SPAN REAL(2)

static const struct sensor sensors[] = {
    /* sensor 0 */
    {.y_ss=0, .low=-INFINITY, .high=INFINITY, .trip_low=-INFINITY, .trip_high=INFINITY, .first_h=0},
    {.first_h=0},
};

static const struct row rows[] = {
    /* actuator 0 */
    {.u_ss=0, .low=-INFINITY, .high=INFINITY, .largest_step=INFINITY, .power=0,
     .spare_weight=0.4999999999999503, .first_term=0},
    {.first_term=1},
};

const real bandlq_safe_output[BANDLQ_ACTUATORS] = {
    0
};

static const struct term terms[] = {
    {.gain=0.9999999999999006, .integral_gain=0, .weight=0.9999999999999006,
     .effect=0.9999999999999006, .sensor=0},
};

static const struct target targets[] = {
    {.z_ss=0}
};

static const struct entry H[] = {
    {.factor=0}
};

static const struct entry beside[] = {
    {.factor=0}
};

static const unsigned short columns[] = {
    0
};

static const real F[] = {
    0
};

static const unsigned short zone_states[] = {
    0
};

static const float blocks[] = {
    0
};

static const struct link links[] = {
    {.first_reading=0}
};

static const unsigned short routes[] = {
    0
};

const bandlq_channel bandlq_sensors[] = {
    {.number=0, .name="", .unit=""},
};

const bandlq_channel bandlq_actuators[] = {
    {.number=0, .name="", .unit=""},
};

const bandlq_peer bandlq_peers[] = {
    {.name=0}
};
