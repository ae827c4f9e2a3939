/* Times carq_decide alone in a closed loop, for bench/learner.py. It takes the functions as
 * pointers, so that the same code times every release of libcarq. */
#include <stdint.h>
#include <time.h>

typedef struct {
    int mode;
    double power_db;
} choice;
typedef choice (*decide_function)(void *controller, double snr_db);
typedef int (*feedback_function)(void *controller, long sent, long failed);

static int64_t now_ns(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000000000LL + now.tv_nsec;
}

/* Each frame also times an empty interval, which gives the timer's cost at that moment. */
void time_decisions(void *controller, decide_function decide, feedback_function feedback,
                    const double *snr_db, const int32_t *failed, const int64_t *packets,
                    int64_t *decide_ns, int64_t *timer_ns, int64_t frames) {
    for (int64_t at = 0; at < frames; at++) {
        double report_db = snr_db[at];
        int64_t before = now_ns();
        int64_t start = now_ns();
        choice decided = decide(controller, report_db);
        int64_t end = now_ns();
        timer_ns[at] = start - before;
        decide_ns[at] = end - start;
        long sent = packets[decided.mode];
        feedback(controller, sent, failed[at] < sent ? failed[at] : sent);
    }
}
