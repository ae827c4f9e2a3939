/* Closes the loop in C, on a fading link whose receiver is 2 dB worse than planned, and prints
 * goodput, loss and mean power. For plans of the `hiperlan2` modes with four transmissions.
 *
 *     link_host PLAN SLOTS
 */
#include <carq.h>
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

/* By mode: packets in a frame, and the constants of PER = a * exp(-g * snr). */
static const int PACKETS[] = {0, 2, 4, 6, 9, 12, 18};
static const double A[] = {0, 274.7229, 90.2514, 67.6181, 50.1222, 53.3987, 35.3508};
static const double G[] = {0, 7.9932, 3.4998, 1.6883, 0.6644, 0.3756, 0.09};

static double uniform(uint64_t *state)
{
    *state = *state * 6364136223846793005u + 1442695040888963407u;
    return (double)(*state >> 11) / 9007199254740992.0;
}

int main(int argc, char **argv)
{
    carq_controller *source = argc == 3 ? carq_open(argv[1], "source") : NULL;
    long slots = argc == 3 ? atol(argv[2]) : 0, delivered = 0, lost = 0;
    /* Packets waiting, by the transmissions that they have had. */
    long waiting[5] = {0};
    uint64_t fading = 1, errors = 2;
    double re = 0.7, im = 0.7, energy = 0;
    if (source == NULL)
        return 2;
    for (long slot = 0; slot < slots; slot++) {
        int attempt = waiting[3] ? 4 : waiting[2] ? 3 : waiting[1] ? 2 : 1;
        double report_db = 10 * log10(10 * (re * re + im * im));
        carq_choice choice = carq_decide_full(source, report_db, 0, attempt, NAN);
        carq_outcome outcome = carq_default_outcome(PACKETS[choice.mode], 0);
        double power = pow(10, choice.power_db / 10), snr;
        long room = outcome.sent;
        re = 0.996 * re + 0.219 * (uniform(&fading) - 0.5);
        im = 0.996 * im + 0.219 * (uniform(&fading) - 0.5);
        snr = 10 * (re * re + im * im) * power * 0.631;
        waiting[0] = room;
        for (int tries = 3; tries >= 0; tries--)
            for (; room && waiting[tries]; room--, waiting[tries]--) {
                int failed = uniform(&errors) < A[choice.mode] * exp(-G[choice.mode] * snr);
                waiting[tries + 1] += failed, outcome.failed += failed, delivered += !failed;
            }
        lost += outcome.lost = waiting[4];
        waiting[4] = 0;
        energy += power;
        if (choice.mode && carq_feedback_full(source, &outcome))
            return 3;
    }
    printf("%.6f %.8f %.6f\n", delivered / (4.0 * slots), lost / (lost + (double)delivered),
           energy / slots);
    carq_close(source);
    return 0;
}
