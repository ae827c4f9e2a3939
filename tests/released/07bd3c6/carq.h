/* libcarq: carq-rt's controller, learner included, for C99 and C++. It needs no Python.
 *
 *     carq-rt export plan.json --format bin -o plan.bin
 *     cc host.c $(carq-rt config --cflags --libs)
 *
 *     carq_controller *source = carq_open("plan.bin", "source");
 *     carq_choice choice = carq_decide(source, 12.3);    once in every slot
 *     carq_feedback(source, 9, 1);                       for each ACK
 *     carq_close(source);
 *
 * Power is in dB relative to the plan's average-power budget. An SNR is what the receiver would see
 * at 0 dB power, in dB. A slot is one decision.
 *
 * The library has no global state. A controller belongs to one thread at a time. Only the calls
 * that open, clone or close one allocate or make system calls.
 */
#ifndef CARQ_H
#define CARQ_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

/* ---- Opening and closing ----
 *
 * `role` is "source" or "relay". `index` says which relay, from 0, and is 0 for the source.
 * On failure these return NULL or 0, and set `*error`, unless `error` is NULL, to a constant
 * sentence that names the cause. On success they set it to NULL.
 */

typedef struct carq_controller carq_controller;

/* carq_open_file(path, role, 0, NULL). */
carq_controller *carq_open(const char *path, const char *role);

/* If the file cannot be read, errno says why. */
carq_controller *carq_open_file(const char *path, const char *role, int index, const char **error);

/* The bytes that carq_open_memory needs. This may differ between releases and machines. */
size_t carq_memory_size(const void *plan, size_t plan_size, const char *role, int index,
                        const char **error);

/* With no file and no malloc. `plan` holds the file's bytes, and is not needed afterwards.
 * The controller lives in `memory`, which may have any alignment and must not move. */
carq_controller *carq_open_memory(void *memory, size_t memory_size, const void *plan,
                                  size_t plan_size, const char *role, int index,
                                  const char **error);

/* One mode of a radio that has no plan. All but the first two fields may be left 0. */
typedef struct carq_mode_spec {
    double rate;         /* What a frame carries, in bits per symbol, from 0.001 to 64. */
    double threshold_db; /* The SNR at which 10% of packets fail. A curve takes its place. */
    const char *name;
    int packets;         /* In a full frame. With it, ACKs that name no frame are placed better. */
    int group;           /* Modes of one group, other than 0, share what is learned of them. */
    size_t points;       /* Of the curve, which is joined by straight lines in log PER. */
    const double *snr_db; /* Rising. */
    const double *per;    /* Above 0, and not rising. */
} carq_mode_spec;

/* Zeros give a constant power of 0 dB. With a range, the mean power is kept to 0 dB. */
typedef struct carq_options {
    double min_power_db;  /* At most 0. */
    double max_power_db;  /* At least 0. */
    double power_step_db; /* Powers are multiples of this; 0 stands for 0.5. */
} carq_options;

/* A source with no plan, for 1 to 63 modes. It aims at the most throughput, always sends, and
 * learns from its first frame on. `options` may be NULL. Neither is needed afterwards. */
carq_controller *carq_open_modes(const carq_mode_spec *modes, int count,
                                 const carq_options *options, const char **error);

/* A fresh link, as `controller` was when it was opened, that shares its tables and curves. Any
 * thread may clone a controller while another uses it. NULL if out of memory. */
carq_controller *carq_clone(const carq_controller *controller);

/* The same with no malloc, in carq_clone_size bytes of any alignment. NULL if they are too few. */
size_t carq_clone_size(const carq_controller *controller);
carq_controller *carq_clone_memory(void *memory, size_t memory_size,
                                   const carq_controller *controller);

/* Close every controller, clones too, in any order and any thread. What they share is freed with
 * the last, so memory that was given to carq_open_memory must last until then. NULL is allowed. */
void carq_close(carq_controller *controller);

/* ---- Saved state, in the same bytes as Python's, for any machine and later release ---- */

/* Returns the size needed, as snprintf does. `buffer` holds the state only if `size` is enough. */
size_t carq_save_state(const carq_controller *controller, void *buffer, size_t size);

/* Returns 0, or -1 with nothing changed and `*error` set as above. It takes 32 kB of stack. */
int carq_load_state(carq_controller *controller, const void *state, size_t size,
                    const char **error);

/* ---- The plan's modes, which count from 1 ---- */

int carq_mode_count(const carq_controller *controller);

/* In UTF-8, valid until the controller is closed. NULL if there is no such mode. */
const char *carq_mode_name(const carq_controller *controller, int mode);

/* In bits per symbol. 0 if there is no such mode. */
double carq_mode_rate(const carq_controller *controller, int mode);

/* ---- Deciding. Call one of the first three in every slot, or skip it. ---- */

typedef struct carq_choice {
    int mode;        /* 0 is silence, with a power of minus infinity. */
    double power_db; /* Always within the radio's limits. */
} carq_choice;

/* NaN is no report. Until the first feedback it gives silence, or if the plan allows none, a
 * cautious choice. From then on the last report stands. */
carq_choice carq_decide(carq_controller *controller, double snr_db);

/* age:       slots since the measurement, or 0 for the plan's feedback delay.
 * attempt:   the transmission that the most-tried packet waiting would go for, counting those of
 *            all nodes, or 0 for this node's first.
 * sr_snr_db: for the source, the best report of S-R, or NaN. */
carq_choice carq_decide_full(carq_controller *controller, double snr_db, double age, int attempt,
                             double sr_snr_db);

/* For a slot with nothing to send. It costs no energy, and its report still teaches. */
void carq_idle(carq_controller *controller, double snr_db, double age, double sr_snr_db);

/* In place of that many carq_idle with no report, at the cost of one. For a link that was last
 * called 40 slots ago, skip 39 and then decide. */
void carq_skip(carq_controller *controller, long slots);

/* The one SNR that stands for those of many subcarriers, all in dB. NaNs among them are skipped.
 * `modulation_order` is the coded bits per symbol: 1, 2, 4, 6, 8 or 10, or 0 for the one that suits
 * the channel. Gives NaN if no SNR is left, or for any other order. */
double carq_effective_snr_db(const double *snr_db, size_t count, int modulation_order);

/* ---- Feedback. It may come late, out of order or never. ----
 *
 * Until the first, the plan's tables rule. carq_feedback(controller, 0, 0) ends that at once.
 * Both calls return 0, or -1 with nothing changed if the numbers are impossible.
 */

/* Packets in the latest frame, and how many of them the destination missed. */
int carq_feedback(carq_controller *controller, long sent, long failed);

#define CARQ_UNKNOWN (-1)

typedef struct carq_outcome {
    long sent;
    long failed;
    long lost;            /* Packets lost for good since the last call; holds the loss target. */
    long relayed;         /* How many of the failed packets a relay took. */
    long slots_ago;       /* How many slots before the latest the frame was decided. */
    double airtime;       /* How long the frame took, with the shortest frame as 1. */
    double relay_airtime; /* What the relays spent since the last call, in slots, */
    double relay_energy;  /* and in slots times linear power. */
} carq_outcome;

/* What carq_feedback passes: the other counts CARQ_UNKNOWN, an airtime of 1, no relay costs. */
carq_outcome carq_default_outcome(long sent, long failed);

int carq_feedback_full(carq_controller *controller, const carq_outcome *outcome);

/* ---- Explaining ---- */

/* Why the controller can do no more, and still misses the loss target or the power budget. */
typedef enum carq_cause {
    CARQ_WITHIN_REACH = 0,
    CARQ_DEAD_LINK = 1,    /* No frame gets through. */
    CARQ_INTERFERENCE = 2, /* Too many frames fail at any margin. */
    CARQ_FADING = 3,       /* Fades that the reports do not foresee lose too much. */
    CARQ_POWER_BUDGET = 4  /* No action keeps the budget. */
} carq_cause;

/* What feedback has not yet supplied is NaN. */
typedef struct carq_status {
    double from_db; /* The last decision holds from this SNR, after the offset, */
    double until_db; /* and up to this one. */
    double offset_db; /* What was added to the report before the lookup. */
    double per; /* Running averages: of failed packets, */
    double plr; /* of lost packets, */
    double mean_power; /* and of linear power. */
    double interference; /* The share of frames that fail at any margin. */
    double receiver_loss_db; /* How much more SNR the receiver needs than the mode table says. */
    int power_price_doublings; /* Since the plan; higher spends less. */
    carq_cause cause;
} carq_status;

carq_status carq_explain(const carq_controller *controller);

#ifdef __cplusplus
}
#endif

#endif
