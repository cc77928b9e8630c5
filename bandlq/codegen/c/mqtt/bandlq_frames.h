/* The frames of bandlq's protocol, to and from this gateway's messages.
 *
 * It allocates nothing, does no I/O and keeps no state, so it suits a microcontroller and any
 * transport. It needs a `double` of 64 bits, which is how values travel.
 */
#ifndef BANDLQ_FRAMES_H
#define BANDLQ_FRAMES_H

#include <stddef.h>
#include <stdint.h>

#include "bandlq.h"
#include "bandlq_fingerprint.h"

#ifdef __cplusplus
extern "C" {
#endif

enum {
    BANDLQ_FRAME_HELLO = 0,
    BANDLQ_FRAME_SAMPLES = 1,
    BANDLQ_FRAME_WIRING = 2,
    BANDLQ_FRAME_READING = 3,
    BANDLQ_FRAME_COMMAND = 4,
    BANDLQ_FRAME_LEAVE = 5,
    BANDLQ_FRAME_END = 6
};

/* A part of the bytes that were decoded. It is empty if the frame lacks it. */
typedef struct {
    const unsigned char *at;
    size_t size;
} bandlq_bytes;

typedef struct {
    int kind;
    bandlq_bytes design, sender, values;
    uint64_t boot;
    int64_t step;
    /* The details. */
    bandlq_bytes tripped, beyond, away, error;
    uint64_t serial;
    int stopped, ask;
    double period_s; /* 0 in lockstep */
} bandlq_frame;

/* Returns 0 if the bytes are no frame. Otherwise `frame` points into them. */
int bandlq_decode(bandlq_frame *frame, const void *data, size_t size);

int bandlq_bytes_are(bandlq_bytes bytes, const char *text);

/* Whether a reading says that this neighbour is down. */
int bandlq_is_away(const bandlq_frame *frame, int peer);

/* Copy the values, or return 0 if there are not exactly `count`. */
int bandlq_take_values(const bandlq_frame *frame, bandlq_real *values, int count);

/* Put a neighbour's samples into `message`, or return 0 and change nothing if they do not fit. */
int bandlq_take_samples(const bandlq_frame *frame, int peer, bandlq_message *message);

/* Put the stop and the trips of a hello or of samples into `message`, and leave its values. */
void bandlq_take_alarms(const bandlq_frame *frame, bandlq_message *message);

/* Room for any frame that this gateway sends. */
#define BANDLQ_FRAME_BYTES                                                                       \
    (128 + sizeof(BANDLQ_DESIGN BANDLQ_NAME BANDLQ_FINGERPRINT) + 8L * BANDLQ_MOST_VALUES +      \
     16L * BANDLQ_MOST_READINGS + 4L * (BANDLQ_MOST_TRIPS + BANDLQ_HEARD) + 12L * BANDLQ_ACTUATORS)

/* Set `boot` at the start, to a random number. Each function below fills in the rest. */
typedef struct {
    uint64_t boot;
    size_t size;
    unsigned char data[BANDLQ_FRAME_BYTES];
} bandlq_packet;

/* To a neighbour. `message` is from bandlq_send. */
void bandlq_encode_hello(bandlq_packet *out, const bandlq_message *message, int ask);
void bandlq_encode_samples(bandlq_packet *out, int64_t step, int peer,
                           const bandlq_message *message);

/* To the simulator. */
void bandlq_encode_wiring(bandlq_packet *out);
void bandlq_encode_command(bandlq_packet *out, int64_t step, const bandlq_state *state);
void bandlq_encode_leave(bandlq_packet *out);

#ifdef __cplusplus
}
#endif

#endif
