/* A host in the common part of C99 and C++. It makes the calls that standard input lists, and
 * writes each answer to standard output. library_support.py has the layout of the calls.
 *
 *     replay_host PLAN ROLE INDEX [STATE]
 *
 * It loads the file STATE first, and saves to it last.
 */
#include <assert.h>
#include <carq.h>
#include <stdio.h>
#include <stdlib.h>

enum { DECIDE, DECIDE_FULL, IDLE, FEEDBACK, FEEDBACK_FULL, EXPLAIN };

static void put(double value) { fwrite(&value, sizeof value, 1, stdout); }

static void put_choice(carq_choice choice)
{
    put(choice.mode);
    put(choice.power_db);
}

static void put_status(carq_status status)
{
    put(status.from_db);
    put(status.until_db);
    put(status.offset_db);
    put(status.power_price_doublings);
    put(status.per);
    put(status.plr);
    put(status.mean_power);
    put(status.cause != CARQ_WITHIN_REACH);
    put(status.interference);
    put(status.receiver_loss_db);
}

static int give_outcome(carq_controller *controller, const double *given)
{
    carq_outcome outcome = carq_default_outcome((long)given[0], (long)given[1]);
    outcome.lost = (long)given[2];
    outcome.relayed = (long)given[3];
    outcome.slots_ago = (long)given[4];
    outcome.airtime = given[5];
    outcome.relay_airtime = given[6];
    outcome.relay_energy = given[7];
    return carq_feedback_full(controller, &outcome);
}

/* This file is also built with the header of 0.2, which has no saved states. */
#if CARQ_VERSION_NUMBER >= 400
static char state[1 << 16];

static void load_state(carq_controller *controller, const char *path)
{
    FILE *file = fopen(path, "rb");
    assert(file != NULL);
    assert(carq_load_state(controller, state, fread(state, 1, sizeof state, file), NULL) == 0);
    fclose(file);
}

static void save_state(const carq_controller *controller, const char *path)
{
    size_t size = carq_save_state(controller, state, sizeof state);
    FILE *file = fopen(path, "wb");
    assert(file != NULL && size <= sizeof state);
    assert(fwrite(state, 1, size, file) == size);
    fclose(file);
}
#else
#define load_state(controller, path) abort()
#define save_state(controller, path) abort()
#endif

int main(int argc, char **argv)
{
    double call[9];
    const double *given = call + 1;
    const char *error = "usage: replay_host PLAN ROLE INDEX [STATE]";
    carq_controller *node = NULL;
    if (argc == 4 || argc == 5)
        node = carq_open_file(argv[1], argv[2], atoi(argv[3]), &error);
    if (node == NULL) {
        fprintf(stderr, "%s\n", error);
        return 2;
    }
    if (argc == 5)
        load_state(node, argv[4]);
    while (fread(call, sizeof call, 1, stdin) == 1) {
        switch ((int)call[0]) {
        case DECIDE:
            put_choice(carq_decide(node, given[0]));
            break;
        case DECIDE_FULL:
            put_choice(carq_decide_full(node, given[0], given[1], (int)given[2], given[3]));
            break;
        case IDLE:
            carq_idle(node, given[0], given[1], given[3]);
            break;
        case FEEDBACK:
            put(carq_feedback(node, (long)given[0], (long)given[1]));
            break;
        case FEEDBACK_FULL:
            put(give_outcome(node, given));
            break;
        case EXPLAIN:
            put_status(carq_explain(node));
        }
    }
    if (argc == 5)
        save_state(node, argv[4]);
    carq_close(node);
    return 0;
}
