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
 * that open, clone or close one, and the flight recorder's, allocate or make system calls.
 *
 * A program that was built against one release runs with every later one. Release 0.2 brought the
 * library. The comment above each later function names the release that brought it.
 */
#ifndef CARQ_H
#define CARQ_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

/* ---- The version. Headers before 0.4 have none of these macros. ---- */

#define CARQ_VERSION "@VERSION@"
#define CARQ_VERSION_MAJOR @MAJOR@
#define CARQ_VERSION_MINOR @MINOR@
#define CARQ_VERSION_PATCH @PATCH@
/* For comparisons: 1.2.3 is 10203. */
#define CARQ_VERSION_NUMBER \
    (CARQ_VERSION_MAJOR * 10000 + CARQ_VERSION_MINOR * 100 + CARQ_VERSION_PATCH)

/* The CARQ_VERSION_NUMBER of the library that is running, which may differ from this header's.
 * Since 0.4. */
int carq_version(void);

/* ---- Opening and closing ----
 *
 * `role` is "source" or "relay". `index` says which relay, from 0, and is 0 for the source.
 * On failure these return NULL or 0, and set `*error`, unless `error` is NULL, to a constant
 * sentence that names the cause. On success they set it to NULL.
 */

typedef struct carq_controller carq_controller;

/* Short for carq_open_file(path, role, 0, NULL). */
carq_controller *carq_open(const char *path, const char *role);

/* If the file cannot be read, errno says why. */
carq_controller *carq_open_file(const char *path, const char *role, int index, const char **error);

/* The bytes that carq_open_memory needs. This may differ between releases and machines. */
size_t carq_memory_size(const void *plan, size_t plan_size, const char *role, int index,
                        const char **error);

/* Opens with no file and no malloc. `plan` holds the file's bytes, and is not needed afterwards.
 * The controller lives in `memory`, which may have any alignment and must not move. */
carq_controller *carq_open_memory(void *memory, size_t memory_size, const void *plan,
                                  size_t plan_size, const char *role, int index,
                                  const char **error);

/* One mode of a radio that has no plan. All but the first two fields may be left 0. */
typedef struct carq_mode_spec {
    double rate;         /* What a frame carries, in any unit that all modes share. */
    double threshold_db; /* The SNR at which 10% of packets fail. Unused with a curve. */
    const char *name;
    int packets;         /* Packets in a full frame. It helps to match an ACK to its frame. */
    int group;           /* Modes of one group, other than 0, share what is learned of them. */
    size_t points;       /* Points of the error curve. Straight lines in log PER join them. */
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
 * learns from its first frame on. `options` may be NULL. The controller keeps no pointer to
 * `modes` or `options`. Since 0.3. */
carq_controller *carq_open_modes(const carq_mode_spec *modes, int count,
                                 const carq_options *options, const char **error);

/* The same, but at most the share `bler` of its packets may fail. Since 0.4. */
carq_controller *carq_open_modes_for_bler(const carq_mode_spec *modes, int count,
                                          const carq_options *options, double bler,
                                          const char **error);

/* A new link, in the state that `controller` had when it was opened. The two share their tables and
 * curves. Any thread may clone a controller while another uses it. NULL if out of memory.
 * Since 0.3. */
carq_controller *carq_clone(const carq_controller *controller);

/* The same with no malloc, in carq_clone_size bytes of any alignment. NULL if they are too few.
 * Since 0.3. */
size_t carq_clone_size(const carq_controller *controller);
carq_controller *carq_clone_memory(void *memory, size_t memory_size,
                                   const carq_controller *controller);

/* Close every controller, clones too, in any order and any thread. Closing the last one frees
 * the shared data, so keep the memory of carq_open_memory until then. NULL is allowed. */
void carq_close(carq_controller *controller);

/* ---- Saved state, in the same bytes as Python's, for any machine and later release ---- */

/* Returns the size needed, as snprintf does. `buffer` holds the state only if `size` is enough.
 * Since 0.3. */
size_t carq_save_state(const carq_controller *controller, void *buffer, size_t size);

/* Returns 0, or -1 with nothing changed and `*error` set as above. It takes 32 kB of stack.
 * Since 0.3. */
int carq_load_state(carq_controller *controller, const void *state, size_t size,
                    const char **error);

/* ---- The plan's modes, which count from 1 ---- */

int carq_mode_count(const carq_controller *controller);

/* In UTF-8, valid until the controller is closed. NULL if there is no such mode. */
const char *carq_mode_name(const carq_controller *controller, int mode);

/* In bits per symbol, or as given to carq_open_modes. 0 if there is no such mode. */
double carq_mode_rate(const carq_controller *controller, int mode);

/* ---- Deciding. Account for every slot: with a decision, carq_idle or carq_skip. ---- */

typedef struct carq_choice {
    int mode;        /* 0 is silence, with a power of minus infinity. */
    double power_db; /* Always within the radio's limits. */
} carq_choice;

/* Pass NaN if there is no report. Until the first feedback, that gives silence, or a robust choice
 * if the plan allows no silence. After the first feedback, the last report is used. */
carq_choice carq_decide(carq_controller *controller, double snr_db);

/* age:       slots since the measurement, or 0 for the plan's feedback delay.
 * attempt:   which transmission this would be for the waiting packet that has had the most. Count
 *            the transmissions of all nodes. 0 means this node's first.
 * sr_snr_db: for the source, the best report of S-R, or NaN. */
carq_choice carq_decide_full(carq_controller *controller, double snr_db, double age, int attempt,
                             double sr_snr_db);

/* carq_decide_full for a further frame in the slot of the last call. Since 0.4. */
carq_choice carq_decide_same_slot(carq_controller *controller, double snr_db, double age,
                                  int attempt, double sr_snr_db);

/* The number of the latest decision, to pass to carq_feedback_frame later. Since 0.4. */
long long carq_last_frame(const carq_controller *controller);

/* Until the next call, decide only these `count` modes or silence, and no power over
 * `max_power_db`. NULL allows all modes, and INFINITY any power. Returns 0, or -1 with nothing
 * changed and `*error` set as above. Since 0.4. */
int carq_limit(carq_controller *controller, const int *modes, int count, double max_power_db,
               const char **error);

typedef struct carq_prediction {
    int mode;
    double power_db;
    double per;     /* The share of the frame's packets that the destination would miss. */
    double goodput; /* In the unit of the modes' rates. */
} carq_prediction;

/* What carq_decide_full would answer `elapsed` slots after the last call, which is usually 1, and
 * what to expect of it. It changes nothing. The decision differs in the few slots that test
 * the link. Since 0.4. */
carq_prediction carq_preview(const carq_controller *controller, double snr_db, double age,
                             int attempt, double sr_snr_db, long elapsed);

/* For a slot with nothing to send. It costs no energy, and its report is still used. */
void carq_idle(carq_controller *controller, double snr_db, double age, double sr_snr_db);

/* Equals `slots` calls of carq_idle with no report, and costs as much as one. For a link that was
 * last called 40 slots ago, skip 39 and then decide. Since 0.3. */
void carq_skip(carq_controller *controller, long slots);

/* The effective SNR of many subcarriers, with all values in dB. NaNs among them are skipped.
 * `modulation_order` is the coded bits per symbol: 1, 2, 4, 6, 8 or 10, or 0 for the one that suits
 * the channel. Gives NaN if no SNR is left, or for any other order. */
double carq_effective_snr_db(const double *snr_db, size_t count, int modulation_order);

/* ---- Feedback. It may come late, out of order or never. ----
 *
 * The plan's tables decide until the first feedback. To learn from the first slot on, call
 * carq_feedback(controller, 0, 0) after opening.
 * These calls return 0, or -1 with nothing changed if the numbers are impossible.
 */

/* Packets in the latest frame, and how many of them the destination missed. */
int carq_feedback(carq_controller *controller, long sent, long failed);

#define CARQ_UNKNOWN (-1)

typedef struct carq_outcome {
    long sent;
    long failed;
    long lost;            /* Packets given up since the last call. The loss target needs this. */
    long relayed;         /* How many of the failed packets a relay took. */
    long slots_ago;       /* How many slots before the latest the frame was decided. */
    double airtime;       /* How long the frame took, with the shortest frame as 1. */
    double relay_airtime; /* The relays' airtime since the last call, in slots. */
    double relay_energy;  /* Their energy, in slots times linear power. */
} carq_outcome;

/* What carq_feedback passes: the other counts CARQ_UNKNOWN, an airtime of 1, no relay costs. */
carq_outcome carq_default_outcome(long sent, long failed);

int carq_feedback_full(carq_controller *controller, const carq_outcome *outcome);

/* The same for a host that names the frame, or that did not send what was decided.
 * frame:    from carq_last_frame, in place of the outcome's `slots_ago`, or CARQ_UNKNOWN.
 * mode:     what was really sent, 0 if nothing was, or CARQ_UNKNOWN if as decided.
 * power_db: the same, or NaN if as decided.
 * For a chain of retries, call it once for each try. Since 0.4. */
int carq_feedback_frame(carq_controller *controller, const carq_outcome *outcome, long long frame,
                        int mode, double power_db);

/* ---- Explaining ---- */

/* Why the controller misses the loss target or the power budget, although it does all it can. */
typedef enum carq_cause {
    CARQ_WITHIN_REACH = 0,
    CARQ_DEAD_LINK = 1,    /* No frame gets through. */
    CARQ_INTERFERENCE = 2, /* Too many frames fail at any margin. */
    CARQ_FADING = 3,       /* Too many frames fail in fades that the reports do not predict. */
    CARQ_POWER_BUDGET = 4  /* No action keeps the budget. */
} carq_cause;

/* What feedback has not yet supplied, or cannot determine, is NaN. */
typedef struct carq_status {
    double from_db; /* The lowest SNR, after the offset, that gives the last decision. */
    double until_db; /* The upper end of that range. */
    double offset_db; /* What was added to the report before the lookup. */
    double per; /* The running average of the share of packets that fail. */
    double plr; /* The same for packets that are finally lost. */
    double mean_power; /* The running average of linear power. */
    double interference; /* The share of frames that fail at any margin. */
    double receiver_loss_db; /* How much more SNR the receiver needs than the mode table says. */
    int power_price_doublings; /* Relative to the plan. A higher price saves more power. */
    carq_cause cause;
} carq_status;

carq_status carq_explain(const carq_controller *controller);

typedef enum carq_detail {
    /* The backstop takes over while it is measured to do better than the controller's model. These
     * are its mode (0 if it has not taken over), its power, and the share that it delivers. */
    CARQ_BACKSTOP_MODE = 0,
    CARQ_BACKSTOP_POWER_DB = 1,
    CARQ_BACKSTOP_DELIVERY = 2,
    /* 1 if no ACK and no report comes back. The cause is then CARQ_DEAD_LINK. */
    CARQ_UNHEARD = 3,
    /* How often feedback has named a frame that the controller does not remember. */
    CARQ_FORGOTTEN_FEEDBACK = 4,
    /* For how long a plan's tables have been silent in open loop, if 256 slots or more; else 0. */
    CARQ_SILENT_SLOTS = 5
} carq_detail;

/* NaN if the figure is unknown, or if the library is too old to have it. Since 0.4. */
double carq_explain_detail(const carq_controller *controller, carq_detail detail);

typedef struct carq_mode_counts {
    long long frames;    /* Frames with an ACK or a NACK. 0 unless the controller learns. */
    double measured_per; /* Means over about the latest 1,000 of them, or NaN with none. */
    double expected_per;
} carq_mode_counts;

/* Since 0.4. */
carq_mode_counts carq_mode_statistics(const carq_controller *controller, int mode);

/* ---- The flight recorder. Both calls return 0, or -1 with nothing changed. ---- */

/* Keep the latest `frames` decisions and their outcomes, in 48 bytes each. This allocates once, and
 * changes no decision. A further call starts a new recording, and 0 stops. Since 0.4. */
int carq_record(carq_controller *controller, long frames);

/* Write them as CSV, for `carq-rt audit` and `carq-rt modes fit`. The text goes to `path` with
 * ".part" added, which is then renamed. On failure errno says why. Since 0.4. */
int carq_save_frames(const carq_controller *controller, const char *path);

#ifdef __cplusplus
}
#endif

#endif
