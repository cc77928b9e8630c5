/* This gateway as a program that joins a HIL run over MQTT, in place of the Python one.
 *
 * It needs libmosquitto 2 (on Debian, libmosquitto-dev). In the folder above this one:
 *
 *     cc -O2 -I. bandlq.c mqtt/bandlq_frames.c mqtt/gateway.c -lmosquitto -o gateway
 *     bandlq hil DESIGN --gateways G --external NAME=./gateway
 *
 * Give `hil` the --gateways or --fleet that `codegen` had, and as --faults a file with the same
 * [safety]. With `--external NAME` alone, `hil` says where its broker is, and waits for you to run
 *
 *     ./gateway [HOST [PORT [PREFIX]]]          by default 127.0.0.1 1883 bandlq
 *
 * It ends with the run. On SIGINT, SIGTERM or SIGHUP it leaves the safe output behind.
 *
 * It leaves out sealed orders (set points, recipes, updates, the operator's stop and resume), the
 * status, TLS and logins, real devices with their ping and pong, and all that bandlq.h leaves to
 * its caller. It does obey a stop that a neighbour tells of.
 */
#define _POSIX_C_SOURCE 200809L

#include <mosquitto.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "bandlq_frames.h"

#define SIMULATOR "simulator"
#define WAIT_SHARE 0.5 /* of the period, for the neighbours' samples */
#define PATIENCE_S 5.0 /* for a neighbour, at the start */
#define FIRST_RETRY_S 0.05
#define LONGEST_RETRY_S 2.0
enum { WATCHDOG_PERIODS = 10, KEEPALIVE_S = 5, LONGEST_PREFIX = 256 };

static struct link {
    bandlq_message in, out; /* the newest that came, and the last that was sent */
    uint64_t boot, old_boot;
    int64_t step, old_step; /* of the newest samples in those boots, or -1 */
    int64_t as_of;          /* our step at which the samples were fresh */
    int heard, replaced;    /* whether there is a boot, and an old one */
    int unused;             /* whether the samples came after the last command */
    int stale, away;
} links[BANDLQ_SOME(BANDLQ_PEERS)];

static bandlq_state state;
static bandlq_packet packet;
static int64_t step = -1, commanded = -1; /* of the last reading, and of the last command */
static double deadline;                   /* for the samples of this step. 0 in lockstep. */
static unsigned long dropped;

static struct mosquitto *client;
static const char *prefix = "bandlq";
static char subscription[LONGEST_PREFIX + sizeof "/+/" BANDLQ_NAME];
static int subscribed, ended, failed;
static volatile sig_atomic_t interrupted;

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

/* Sending ------------------------------------------------------------------------------------- */

/* Without a broker, the frame is dropped. */
static void publish(const char *receiver)
{
    char topic[sizeof subscription + 256];
    snprintf(topic, sizeof topic, "%s/%s/%s", prefix, BANDLQ_NAME, receiver);
    if (subscribed) mosquitto_publish(client, NULL, topic, (int)packet.size, packet.data, 0, false);
}

static int gives_values(int peer)
{
    return bandlq_peers[peer].readings_in + bandlq_peers[peer].states_in > 0;
}

static int gets_values(int peer)
{
    return bandlq_peers[peer].readings_out + bandlq_peers[peer].states_out > 0;
}

/* Bring the stop and the trips in `out` up to date, and say whether they have changed. Its values
 * stay those of the last reading, although the observer may have moved on. */
static int renew_alarms(int peer)
{
    static bandlq_message fresh;
    bandlq_message *out = &links[peer].out;
    int changed;
    bandlq_send(&state, peer, &fresh);
    changed = fresh.serial != out->serial || fresh.trips != out->trips ||
              memcmp(fresh.tripped, out->tripped, (size_t)fresh.trips * sizeof *fresh.tripped);
    memcpy(fresh.values, out->values, sizeof fresh.values);
    *out = fresh;
    return changed;
}

static void hello(int peer, int ask)
{
    bandlq_encode_hello(&packet, &links[peer].out, ask);
    publish(bandlq_peers[peer].name);
}

/* The newest samples, or a hello if there are none. */
static void greet(int peer)
{
    if (step < 0 || !gets_values(peer)) {
        hello(peer, 0);
        return;
    }
    bandlq_encode_samples(&packet, step, peer, &links[peer].out);
    publish(bandlq_peers[peer].name);
}

/* A period ------------------------------------------------------------------------------------ */

static int take_reading(const bandlq_frame *frame)
{
    static bandlq_real y[BANDLQ_SOME(BANDLQ_SENSORS)];
    if (frame->step <= step || !bandlq_take_values(frame, y, BANDLQ_SENSORS)) return 0;
    step = frame->step;
    deadline = frame->period_s > 0 ? now() + WAIT_SHARE * frame->period_s : 0;
    if (step - WATCHDOG_PERIODS > commanded) bandlq_restart(&state);
    bandlq_sample(&state, y);
    for (int peer = 0; peer < BANDLQ_PEERS; peer++) {
        const int changed = renew_alarms(peer);
        links[peer].away = bandlq_is_away(frame, peer);
        bandlq_send(&state, peer, &links[peer].out);
        if (changed || gets_values(peer)) greet(peer);
    }
    return 1;
}

static int may_command(void)
{
    int waiting = 0;
    for (int peer = 0; peer < BANDLQ_PEERS; peer++)
        waiting |= gives_values(peer) && !links[peer].away && links[peer].step < step;
    return commanded < step && (!waiting || (deadline > 0 && now() >= deadline));
}

/* Samples can come before their step's reading, so the law gets them only now, with their age. */
static void command(void)
{
    static bandlq_real u[BANDLQ_ACTUATORS];
    for (int peer = 0; peer < BANDLQ_PEERS; peer++) {
        struct link *link = &links[peer];
        if (link->in.count == 0) continue;
        if (link->unused || link->step == step) link->as_of = link->step < step ? link->step : step;
        link->unused = 0;
        link->stale = step - BANDLQ_HOLD_PERIODS > link->as_of;
        bandlq_receive(&state, peer, &link->in,
                       link->stale ? BANDLQ_HOLD_PERIODS + 1 : (long)(step - link->as_of));
    }
    bandlq_command(&state, u);
    bandlq_encode_command(&packet, step, &state);
    publish(SIMULATOR);
    bandlq_advance(&state, u);
    commanded = step;
}

/* Receiving ----------------------------------------------------------------------------------- */

/* Follow a neighbour into a new boot. The boot before comes back only if the new one has fallen
 * silent. Otherwise one replayed frame would lock out the living neighbour for good. */
static int admits(struct link *link, const bandlq_frame *frame)
{
    const int vacant = link->stale && !link->unused;
    if (link->heard && frame->boot == link->boot) return 1;
    if (link->replaced && frame->boot == link->old_boot)
        if (!vacant || frame->step <= link->old_step) return 0;
    link->replaced = link->heard;
    link->old_boot = link->boot;
    link->old_step = link->step;
    link->heard = 1;
    link->boot = frame->boot;
    link->step = -1;
    return 1;
}

/* A stop or a trip acts at once, and the other neighbours hear of it at once. */
static void take_alarms(int peer, const bandlq_frame *frame)
{
    static bandlq_message alarms;
    bandlq_take_alarms(frame, &links[peer].in);
    bandlq_take_alarms(frame, &alarms);
    bandlq_receive(&state, peer, &alarms, 0);
    for (int other = 0; other < BANDLQ_PEERS; other++)
        if (renew_alarms(other)) hello(other, 0);
}

static int from_neighbour(int peer, const bandlq_frame *frame)
{
    struct link *link = &links[peer];
    const int samples = frame->kind == BANDLQ_FRAME_SAMPLES;
    const int count = bandlq_peers[peer].readings_in + bandlq_peers[peer].states_in;
    if (!samples && frame->kind != BANDLQ_FRAME_HELLO) return 0;
    if (!bandlq_bytes_are(frame->design, BANDLQ_DESIGN)) { /* stops and trips outlast a design */
        if (link->stale || frame->boot == link->boot) take_alarms(peer, frame);
        return 0;
    }
    if (samples && frame->values.size != 8 * (size_t)count) return 0;
    if (!admits(link, frame)) return 0;
    if (frame->ask) greet(peer);
    if (samples) {
        if (frame->step <= link->step || !bandlq_take_samples(frame, peer, &link->in)) return 0;
        link->step = frame->step;
        link->unused = gives_values(peer);
    }
    take_alarms(peer, frame);
    return 1;
}

static int from_simulator(const bandlq_frame *frame)
{
    if (frame->kind == BANDLQ_FRAME_END) { /* of any design, since that may be the complaint */
        ended = 1;
        failed = frame->error.size > 0;
        if (failed)
            fprintf(stderr, "%s: the simulator says: %.*s\n", BANDLQ_NAME, (int)frame->error.size,
                    (const char *)frame->error.at);
        return 1;
    }
    return frame->kind == BANDLQ_FRAME_READING && bandlq_bytes_are(frame->design, BANDLQ_DESIGN) &&
           take_reading(frame);
}

/* A broker's access rules vouch for the topic, so the frame must name the same sender. */
static int is_from(const char *name, const bandlq_frame *frame, const char *topic)
{
    char expected[sizeof subscription + 256];
    if (!bandlq_bytes_are(frame->sender, name)) return 0;
    snprintf(expected, sizeof expected, "%s/%s/%s", prefix, name, BANDLQ_NAME);
    return strcmp(topic, expected) == 0;
}

static int take(const struct mosquitto_message *message)
{
    bandlq_frame frame;
    if (message->retain) return 0; /* it may be hours old */
    if (!bandlq_decode(&frame, message->payload, (size_t)message->payloadlen)) return 0;
    for (int peer = 0; peer < BANDLQ_PEERS; peer++)
        if (is_from(bandlq_peers[peer].name, &frame, message->topic))
            return from_neighbour(peer, &frame);
    return is_from(SIMULATOR, &frame, message->topic) && from_simulator(&frame);
}

/* The broker ---------------------------------------------------------------------------------- */

static void on_message(struct mosquitto *from, void *data, const struct mosquitto_message *message)
{
    (void)from, (void)data;
    dropped += !take(message);
}

static void on_connect(struct mosquitto *from, void *data, int refusal)
{
    (void)data;
    if (refusal) fprintf(stderr, "%s: %s\n", BANDLQ_NAME, mosquitto_connack_string(refusal));
    else mosquitto_subscribe(from, NULL, subscription, 0);
}

static void on_subscribe(struct mosquitto *from, void *data, int id, int count, const int *granted)
{
    (void)from, (void)data, (void)id;
    subscribed = count == 1 && granted[0] == 0;
    ended = failed = !subscribed;
    fprintf(stderr, "%s: %s %s\n", BANDLQ_NAME, subscribed ? "subscribed to" : "the broker denies",
            subscription);
    for (int peer = 0; peer < BANDLQ_PEERS; peer++) {
        hello(peer, 1);
        greet(peer);
    }
}

static void on_unsubscribe(struct mosquitto *from, void *data, int id)
{
    (void)from, (void)data, (void)id;
    subscribed = 0;
}

static void on_signal(int number) { interrupted = number; }

/* Wait for traffic, but not beyond the deadline. Without a broker, try to reach it. */
static void serve(const char *host, int port)
{
    static double retry_at, pause_s = FIRST_RETRY_S;
    static const struct timespec nap = {0, 10000000};
    const double left_s = commanded < step && deadline > 0 ? deadline - now() : 1;
    const int wait_ms = left_s > 0.1 ? 100 : left_s > 0 ? (int)(1000 * left_s) : 0;
    int problem;
    if (mosquitto_loop(client, wait_ms, 1) == MOSQ_ERR_SUCCESS) return;
    if (subscribed) pause_s = FIRST_RETRY_S;
    subscribed = 0;
    if (now() < retry_at) {
        nanosleep(&nap, NULL);
        return;
    }
    problem = mosquitto_connect(client, host, port, KEEPALIVE_S);
    if (problem && pause_s < 2 * FIRST_RETRY_S)
        fprintf(stderr, "%s: waiting for a broker at %s:%d: %s\n", BANDLQ_NAME, host, port,
                mosquitto_strerror(problem));
    /* At random, so that a fleet does not storm a broker that has just come back. */
    retry_at = now() + pause_s * (1 - 0.5 * rand() / RAND_MAX);
    pause_s = 2 * pause_s < LONGEST_RETRY_S ? 2 * pause_s : LONGEST_RETRY_S;
}

/* Each second, a hello on the links without samples, and the wiring until a reading answers it. */
static void chores(double began)
{
    static double next_hello, next_wiring;
    static int64_t last_step = -1;
    int all_heard = 1;
    for (int peer = 0; peer < BANDLQ_PEERS; peer++) all_heard &= links[peer].heard;
    if (step < 0 && now() >= next_wiring && (all_heard || now() >= began + PATIENCE_S)) {
        bandlq_encode_wiring(&packet);
        publish(SIMULATOR);
        next_wiring = now() + 1;
    }
    if (now() < next_hello) return;
    for (int peer = 0; peer < BANDLQ_PEERS; peer++)
        if (step == last_step || !gets_values(peer)) hello(peer, 0);
    last_step = step;
    next_hello = now() + 1;
}

/* The answer to unsubscribing says that the broker has read the safe output. */
static void leave(void)
{
    const double give_up = now() + 1;
    bandlq_encode_leave(&packet);
    publish(SIMULATOR);
    mosquitto_message_callback_set(client, NULL);
    mosquitto_unsubscribe(client, NULL, subscription);
    while (subscribed && now() < give_up && mosquitto_loop(client, 100, 1) == MOSQ_ERR_SUCCESS) {}
}

static int start(void)
{
    struct sigaction action;
    char id[24];
    FILE *source = fopen("/dev/urandom", "rb");
    const int seeded = source && fread(&packet.boot, sizeof packet.boot, 1, source) == 1;
    if (source) fclose(source);
    packet.boot >>= 1;
    snprintf(id, sizeof id, "c%016llx", (unsigned long long)packet.boot);
    snprintf(subscription, sizeof subscription, "%s/+/%s", prefix, BANDLQ_NAME);
    if (!seeded || mosquitto_lib_init() || !(client = mosquitto_new(id, true, NULL))) return 0;
    srand((unsigned)packet.boot);
    mosquitto_int_option(client, MOSQ_OPT_TCP_NODELAY, 1); /* or a frame can wait 40 ms */
    mosquitto_connect_callback_set(client, on_connect);
    mosquitto_subscribe_callback_set(client, on_subscribe);
    mosquitto_unsubscribe_callback_set(client, on_unsubscribe);
    mosquitto_message_callback_set(client, on_message);

    memset(&action, 0, sizeof action);
    action.sa_handler = on_signal;
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    sigaction(SIGHUP, &action, NULL);

    bandlq_init(&state);
    for (int peer = 0; peer < BANDLQ_PEERS; peer++) {
        links[peer].step = -1;
        links[peer].stale = 1;
    }
    return 1;
}

int main(int count, char **arguments)
{
    const char *host = count > 1 ? arguments[1] : "127.0.0.1";
    char *rest;
    const long port = strtol(count > 2 ? arguments[2] : "1883", &rest, 10);
    const double began = now();
    if (count > 3) prefix = arguments[3];
    if (count > 4 || *host == '-' || *rest || port < 1 || port > 65535 ||
        strlen(prefix) > LONGEST_PREFIX || strpbrk(prefix, "+#")) {
        fprintf(stderr, "usage: %s [HOST [PORT [PREFIX]]]\n", arguments[0]);
        return 2;
    }
    if (!start()) {
        perror(BANDLQ_NAME ": cannot start");
        return 1;
    }
    while (!ended && !interrupted) {
        serve(host, (int)port);
        if (may_command()) command();
        if (subscribed) chores(began);
    }
    if (!ended) leave();
    if (!failed) fprintf(stderr, "%s: stopped, and dropped %lu frames\n", BANDLQ_NAME, dropped);
    mosquitto_disconnect(client);
    mosquitto_destroy(client);
    mosquitto_lib_cleanup();
    return failed;
}
