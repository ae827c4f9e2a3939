/* A host in the common part of C99 and C++. It makes the calls that standard input lists, and
 * writes each answer to standard output. calls.py has the records' layout.
 *
 *     replay_host PLAN ROLE INDEX
 */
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
    put(status.from_db), put(status.until_db), put(status.offset_db);
    put(status.power_price_doublings), put(status.per), put(status.plr), put(status.mean_power);
    put(status.cause != CARQ_WITHIN_REACH), put(status.interference), put(status.receiver_loss_db);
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

int main(int argc, char **argv)
{
    double call[9];
    const double *given = call + 1;
    const char *error = "usage: replay_host PLAN ROLE INDEX";
    carq_controller *node = argc == 4 ? carq_open_file(argv[1], argv[2], atoi(argv[3]), &error) : NULL;
    if (node == NULL) {
        fprintf(stderr, "%s\n", error);
        return 2;
    }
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
    carq_close(node);
    return 0;
}
