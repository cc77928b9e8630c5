/* As much of msgpack as the frames need. See bandlq_frames.h. */
#include "bandlq_frames.h"

#include <float.h>
#include <math.h>
#include <string.h>

typedef char a_double_has_64_bits[sizeof(double) == sizeof(uint64_t) ? 1 : -1];

enum { VERSION = 1, FIELDS = 8, LAST_KIND = 10, MOST_ENTRIES = 16, LONGEST_TEXT = 1024 };
#define LONGEST_FRAME (8UL << 20)

/* Decoding ------------------------------------------------------------------------------------ */

enum type { BROKEN, NIL, BOOLEAN, WHOLE, NEGATIVE, FLOATING, TEXT, BINARY, ARRAY, MAP };

struct item {
    enum type type;
    uint64_t number; /* the value, or how many bytes or entries it has */
    double floating;
    bandlq_bytes bytes;
};

static double as_double(uint64_t bits)
{
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

static double as_float(uint32_t bits)
{
    float value;
    memcpy(&value, &bits, sizeof value);
    return (double)value;
}

/* Every byte that is read from a frame is cut off the rest here, unless there are too few. */
static int cut(bandlq_bytes *rest, uint64_t size, bandlq_bytes *part)
{
    if (size > rest->size) return 0;
    part->at = rest->at;
    part->size = (size_t)size;
    rest->at += part->size;
    rest->size -= part->size;
    return 1;
}

/* What a first byte stands for, and how many bytes follow it with the item's number. */
static enum type type_of(unsigned first, uint64_t *number, unsigned *width)
{
    *width = 0;
    if (first < 0x80) return *number = first, WHOLE;
    if (first < 0xa0) return *number = first & 15, first < 0x90 ? MAP : ARRAY;
    if (first < 0xc0) return *number = first & 31, TEXT;
    if (first == 0xc0) return NIL;
    if (first == 0xc2 || first == 0xc3) return *number = first & 1, BOOLEAN;
    if (first >= 0xc4 && first <= 0xc6) return *width = 1u << (first - 0xc4), BINARY;
    if (first == 0xca || first == 0xcb) return *width = 4u << (first - 0xca), FLOATING;
    if (first >= 0xcc && first <= 0xd3) return *width = 1u << (first & 3), WHOLE;
    if (first >= 0xd9 && first <= 0xdb) return *width = 1u << (first - 0xd9), TEXT;
    if (first >= 0xdc && first <= 0xdf) return *width = 2u << (first & 1), first & 2 ? MAP : ARRAY;
    if (first >= 0xe0) return *number = first, NEGATIVE;
    return BROKEN;
}

/* The next item. The entries of an array or a map are the items after it. */
static enum type next(bandlq_bytes *rest, struct item *item)
{
    bandlq_bytes first, digits;
    unsigned width;
    enum type type;
    memset(item, 0, sizeof *item);
    if (!cut(rest, 1, &first)) return BROKEN;
    type = type_of(*first.at, &item->number, &width);
    if (!cut(rest, width, &digits)) return BROKEN;
    for (unsigned k = 0; k < width; k++) item->number = item->number << 8 | digits.at[k];
    if (*first.at >= 0xd0 && *first.at <= 0xd3 && digits.at[0] >= 0x80) type = NEGATIVE;
    if (type == FLOATING)
        item->floating = width == 8 ? as_double(item->number) : as_float((uint32_t)item->number);
    if (type == TEXT && item->number > LONGEST_TEXT) return BROKEN;
    if ((type == TEXT || type == BINARY) && !cut(rest, item->number, &item->bytes)) return BROKEN;
    if ((type == ARRAY || type == MAP) && item->number > MOST_ENTRIES) return BROKEN;
    return item->type = type;
}

/* Pass over all that is inside an item. It counts, since recursion could use up the stack. */
static int skip_entries(bandlq_bytes *rest, struct item item)
{
    for (uint64_t left = 0;; left--) {
        left += item.type == MAP ? 2 * item.number : item.type == ARRAY ? item.number : 0;
        if (left == 0) return 1;
        if (next(rest, &item) == BROKEN) return 0;
    }
}

static int decode_detail(bandlq_frame *frame, bandlq_bytes *rest)
{
    struct item key, value;
    if (next(rest, &key) != TEXT || next(rest, &value) == BROKEN) return 0;
#define IS(name, wanted) (value.type == (wanted) && bandlq_bytes_are(key.bytes, name))
    if (IS("tripped", BINARY)) frame->tripped = value.bytes;
    if (IS("beyond", BINARY)) frame->beyond = value.bytes;
    if (IS("away", BINARY)) frame->away = value.bytes;
    if (IS("error", TEXT)) frame->error = value.bytes;
    if (IS("switch", WHOLE)) frame->serial = value.number;
    if (IS("stopped", BOOLEAN)) frame->stopped = (int)value.number;
    if (IS("ask", BOOLEAN)) frame->ask = (int)value.number;
    if (IS("period_s", WHOLE)) frame->period_s = (double)value.number;
    if (IS("period_s", FLOATING)) frame->period_s = value.floating;
#undef IS
    return skip_entries(rest, value);
}

int bandlq_decode(bandlq_frame *frame, const void *data, size_t size)
{
    bandlq_bytes rest;
    struct item item;
    rest.at = (const unsigned char *)data;
    rest.size = size;
    memset(frame, 0, sizeof *frame);
    if (size > LONGEST_FRAME || next(&rest, &item) != ARRAY || item.number != FIELDS) return 0;
    if (next(&rest, &item) != WHOLE || item.number != VERSION) return 0;
    if (next(&rest, &item) != WHOLE || item.number > LAST_KIND) return 0;
    frame->kind = (int)item.number;
    if (next(&rest, &item) != TEXT) return 0;
    frame->design = item.bytes;
    if (next(&rest, &item) != TEXT) return 0;
    frame->sender = item.bytes;
    if (next(&rest, &item) != WHOLE && item.type != NEGATIVE) return 0;
    frame->boot = item.number;
    if (next(&rest, &item) != WHOLE || item.number > INT64_MAX) return 0;
    frame->step = (int64_t)item.number;
    if (next(&rest, &item) != BINARY || item.number % 8 != 0) return 0;
    frame->values = item.bytes;
    if (next(&rest, &item) != MAP) return 0;
    for (uint64_t k = 0; k < item.number; k++)
        if (!decode_detail(frame, &rest)) return 0;
    return rest.size == 0 && frame->period_s >= 0 && frame->period_s <= DBL_MAX;
}

int bandlq_bytes_are(bandlq_bytes bytes, const char *text)
{
    return bytes.size == strlen(text) && (bytes.size == 0 || !memcmp(bytes.at, text, bytes.size));
}

int bandlq_is_away(const bandlq_frame *frame, int peer)
{
    bandlq_bytes rest = frame->away, name;
    while (rest.size > 0) {
        size_t size = 0;
        while (size < rest.size && rest.at[size] != 0) size++;
        if (cut(&rest, size, &name) && bandlq_bytes_are(name, bandlq_peers[peer].name)) return 1;
        cut(&rest, 1, &name);
    }
    return 0;
}

static uint64_t little_endian(bandlq_bytes bytes, size_t place, size_t width)
{
    uint64_t number = 0;
    for (size_t k = width; k > 0; k--) number = number << 8 | bytes.at[place * width + k - 1];
    return number;
}

static bandlq_real real_at(bandlq_bytes bytes, int place)
{
    const double value = as_double(little_endian(bytes, (size_t)place, 8));
    const double most = sizeof(bandlq_real) < sizeof value ? (double)FLT_MAX : DBL_MAX;
    if (value > most || value < -most) return (bandlq_real)(value > 0 ? INFINITY : -INFINITY);
    return (bandlq_real)value;
}

int bandlq_take_values(const bandlq_frame *frame, bandlq_real *values, int count)
{
    if (frame->values.size != 8 * (size_t)count) return 0;
    for (int k = 0; k < count; k++) values[k] = real_at(frame->values, k);
    return 1;
}

int bandlq_take_samples(const bandlq_frame *frame, int peer, bandlq_message *message)
{
    const int readings = bandlq_peers[peer].readings_in;
    const int count = readings + bandlq_peers[peer].states_in;
    const int flagged = frame->beyond.size == 16 * (size_t)readings;
    if (!bandlq_take_values(frame, message->values, count)) return 0;
    message->count = count;
    for (int k = 0; k < readings && k < BANDLQ_MOST_READINGS; k++) {
        const bandlq_real side = flagged ? real_at(frame->beyond, k) : 0;
        message->side[k] = (signed char)((side > 0) - (side < 0));
        message->bound[k] = flagged ? real_at(frame->beyond, readings + k) : 0;
    }
    return 1;
}

void bandlq_take_alarms(const bandlq_frame *frame, bandlq_message *message)
{
    message->serial = frame->serial;
    message->stopped = frame->stopped;
    message->trips = 0;
    /* Only the sensors that are heard here, so that no list is too long for its trips to count. */
    for (int j = 0; j < BANDLQ_HEARD && message->trips < BANDLQ_MOST_TRIPS; j++) {
        int tripped = 0;
        for (size_t k = 0; k < frame->tripped.size / 4; k++)
            tripped |= little_endian(frame->tripped, k, 4) == (uint64_t)bandlq_sensors[j].number;
        if (tripped) message->tripped[message->trips++] = bandlq_sensors[j].number;
    }
}

/* Encoding ------------------------------------------------------------------------------------ */

static void put_byte(bandlq_packet *out, uint64_t byte)
{
    if (out->size < sizeof out->data) out->data[out->size++] = (unsigned char)(byte & 0xff);
}

static void put_head(bandlq_packet *out, unsigned first, uint64_t number, int width)
{
    put_byte(out, first);
    while (width-- > 0) put_byte(out, number >> 8 * width);
}

static void put_whole(bandlq_packet *out, uint64_t number) { put_head(out, 0xcf, number, 8); }
static void put_truth(bandlq_packet *out, int truth) { put_byte(out, truth ? 0xc3 : 0xc2); }
static void put_map(bandlq_packet *out, int entries) { put_byte(out, 0x80u + (unsigned)entries); }

static void put_text(bandlq_packet *out, const char *text)
{
    const size_t size = strlen(text);
    if (size < 32) put_byte(out, 0xa0 + size);
    else put_head(out, 0xda, size, 2);
    while (*text) put_byte(out, (unsigned char)*text++);
}

/* Binary data of `count` numbers. The caller puts them next. */
static void put_binary(bandlq_packet *out, int count, unsigned width)
{
    put_head(out, 0xc6, (uint64_t)count * width, 4);
}

static void put_number(bandlq_packet *out, long number)
{
    for (int k = 0; k < 4; k++) put_byte(out, (uint64_t)number >> 8 * k);
}

static void put_real(bandlq_packet *out, bandlq_real real)
{
    const double value = (double)real;
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    for (int k = 0; k < 8; k++) put_byte(out, bits >> 8 * k);
}

static void put_reals(bandlq_packet *out, const bandlq_real *values, int count)
{
    put_binary(out, count, 8);
    for (int k = 0; k < count; k++) put_real(out, values[k]);
}

static void put_channels(bandlq_packet *out, const bandlq_channel *channels, int count)
{
    put_binary(out, count, 4);
    for (int k = 0; k < count; k++) put_number(out, channels[k].number);
}

/* The fields before the values. */
static void begin(bandlq_packet *out, unsigned kind, int64_t step)
{
    out->size = 0;
    put_byte(out, 0x90 + FIELDS);
    put_byte(out, VERSION);
    put_byte(out, kind);
    put_text(out, BANDLQ_DESIGN);
    put_text(out, BANDLQ_NAME);
    put_whole(out, out->boot);
    put_whole(out, (uint64_t)step);
}

/* The details on stops and trips. The caller puts `more` after them. */
static void put_alarms(bandlq_packet *out, const bandlq_message *message, int more)
{
    put_map(out, 2 * (message->serial > 0) + (message->trips > 0) + more);
    if (message->serial > 0) {
        put_text(out, "switch");
        put_whole(out, message->serial);
        put_text(out, "stopped");
        put_truth(out, message->stopped);
    }
    if (message->trips > 0) {
        put_text(out, "tripped");
        put_binary(out, message->trips, 4);
        for (int k = 0; k < message->trips && k < BANDLQ_MOST_TRIPS; k++)
            put_number(out, message->tripped[k]);
    }
}

void bandlq_encode_hello(bandlq_packet *out, const bandlq_message *message, int ask)
{
    begin(out, BANDLQ_FRAME_HELLO, 0);
    put_binary(out, 0, 8);
    put_alarms(out, message, ask != 0);
    if (!ask) return;
    put_text(out, "ask");
    put_truth(out, 1);
}

void bandlq_encode_samples(bandlq_packet *out, int64_t step, int peer,
                           const bandlq_message *message)
{
    const int readings = BANDLQ_MOST_READINGS > 0 ? bandlq_peers[peer].readings_out : 0;
    int flagged = 0;
    for (int k = 0; k < readings; k++) flagged |= message->side[k] != 0;
    begin(out, BANDLQ_FRAME_SAMPLES, step);
    put_reals(out, message->values, message->count);
    put_alarms(out, message, flagged);
    if (!flagged) return;
    put_text(out, "beyond");
    put_binary(out, 2 * readings, 8);
    for (int k = 0; k < readings; k++) put_real(out, (bandlq_real)message->side[k]);
    for (int k = 0; k < readings; k++) put_real(out, message->bound[k]);
}

void bandlq_encode_wiring(bandlq_packet *out)
{
    begin(out, BANDLQ_FRAME_WIRING, 0);
    put_binary(out, 0, 8);
    put_map(out, 4);
    put_text(out, "sensors");
    put_channels(out, bandlq_sensors, BANDLQ_SENSORS);
    put_text(out, "actuators");
    put_channels(out, bandlq_actuators, BANDLQ_ACTUATORS);
    put_text(out, "safe");
    put_reals(out, bandlq_safe_output, BANDLQ_ACTUATORS);
    put_text(out, "fingerprint");
    put_text(out, BANDLQ_FINGERPRINT);
}

void bandlq_encode_command(bandlq_packet *out, int64_t step, const bandlq_state *state)
{
    const int stopped = (bandlq_alarms(state) & BANDLQ_STOPPED) != 0;
    unsigned char mode = BANDLQ_NORMAL;
    int trips = 0;
    begin(out, BANDLQ_FRAME_COMMAND, step);
    put_binary(out, BANDLQ_ACTUATORS, 8);
    for (int i = 0; i < BANDLQ_ACTUATORS; i++) {
        put_real(out, state->actuators[i].u);
        if (state->actuators[i].mode > mode) mode = state->actuators[i].mode;
    }
    for (int j = 0; j < BANDLQ_HEARD; j++) trips += state->sensors[j].tripped != 0;
    put_map(out, 1 + stopped + (trips > 0));
    put_text(out, "mode");
    put_byte(out, mode);
    if (stopped) {
        put_text(out, "stopped");
        put_truth(out, 1);
    }
    if (trips == 0) return;
    put_text(out, "tripped");
    put_binary(out, trips, 4);
    for (int j = 0; j < BANDLQ_HEARD; j++)
        if (state->sensors[j].tripped) put_number(out, bandlq_sensors[j].number);
}

void bandlq_encode_leave(bandlq_packet *out)
{
    begin(out, BANDLQ_FRAME_LEAVE, 0);
    put_reals(out, bandlq_safe_output, BANDLQ_ACTUATORS);
    put_map(out, 0);
}
