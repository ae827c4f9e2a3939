/* Link adaptation for liquid-dsp's flexframe, by libcarq and by an outer loop (OLLA).
 *
 *     cc -O2 flexframe.c $(carq-rt config --cflags --libs) -lliquid -lm -o flexframe
 *     ./flexframe [FRAMES [SEED [OLLA_STEP_DB OLLA_TARGET]]]
 *
 * Both get the same guessed thresholds, fading and noise. The report is the last frame's EVM.
 */
#include <carq.h>
#include <complex.h>
#include <liquid/liquid.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

/* Each mode's payload fills about 512 symbols, and a slot holds the longest frame. */
enum { MODES = 7, SLOT_SAMPLES = 1800, MOST_BYTES = 384 };
static const struct {
    modulation_scheme modulation;
    fec_scheme code;
    unsigned bytes;
    double guessed_db;
} modes[MODES] = {
    {LIQUID_MODEM_BPSK, LIQUID_FEC_GOLAY2412, 28, 3},
    {LIQUID_MODEM_QPSK, LIQUID_FEC_GOLAY2412, 60, 6},
    {LIQUID_MODEM_QPSK, LIQUID_FEC_SECDED7264, 108, 9},
    {LIQUID_MODEM_QAM16, LIQUID_FEC_HAMMING128, 166, 12},
    {LIQUID_MODEM_QAM16, LIQUID_FEC_SECDED7264, 220, 15},
    {LIQUID_MODEM_QAM64, LIQUID_FEC_SECDED7264, 332, 20},
    {LIQUID_MODEM_QAM64, LIQUID_FEC_NONE, 380, 23},
};

typedef struct {
    int delivered;
    double report_db;
} reception;

static int on_frame(unsigned char *header, int header_valid, unsigned char *payload,
                    unsigned bytes, int payload_valid, framesyncstats_s stats, void *context)
{
    (void)header, (void)payload, (void)bytes;
    if (header_valid)
        *(reception *)context = (reception){payload_valid, -stats.evm};
    return 0;
}

static float complex gaussian(void)
{
    float real = randnf();
    return (real + I * randnf()) * sqrtf(0.5f);
}

/* One frame, through the real modem. `mode` counts from 1. */
static void send_frame(flexframegen sender, flexframesync receiver, int mode, float complex gain)
{
    flexframegenprops_s format = {.check = LIQUID_CRC_32,
                                  .fec0 = modes[mode - 1].code,
                                  .fec1 = LIQUID_FEC_NONE,
                                  .mod_scheme = modes[mode - 1].modulation};
    unsigned char payload[MOST_BYTES];
    float complex samples[SLOT_SAMPLES];
    for (int at = 0; at < MOST_BYTES; at++)
        payload[at] = rand();
    flexframegen_setprops(sender, &format);
    flexframegen_assemble(sender, NULL, payload, modes[mode - 1].bytes);
    flexframegen_write_samples(sender, samples, SLOT_SAMPLES);
    /* A symbol has two samples, each of power 1, so this noise makes Es/N0 equal |gain|^2. */
    for (int at = 0; at < SLOT_SAMPLES; at++)
        samples[at] = gain * samples[at] + sqrtf(2) * gaussian();
    flexframesync_reset(receiver);
    flexframesync_execute(receiver, samples, SLOT_SAMPLES);
}

static int olla_mode(double snr_db)
{
    int mode = MODES;
    while (mode > 1 && snr_db < modes[mode - 1].guessed_db)
        mode--;
    return mode;
}

/* Prints a row of results. With no `link`, OLLA decides. */
static void run(carq_controller *link, int frames, int seed, double step_db, double target)
{
    reception last = {0, NAN};
    flexframegen sender = flexframegen_create(NULL);
    flexframesync receiver = flexframesync_create(on_frame, &last);
    double bytes = 0, failures = 0, offset_db = 0, olla_report_db = 0;
    srand(seed);
    float complex fading = gaussian();
    for (int frame = 0; frame < frames; frame++) {
        if (!isnan(last.report_db))
            olla_report_db = last.report_db;
        int mode = link ? carq_decide(link, last.report_db).mode
                        : olla_mode(olla_report_db + offset_db);
        /* Rayleigh fading with a mean of 18 dB. A frame that is not heard gives no report. */
        fading = 0.995f * fading + sqrtf(1 - 0.995f * 0.995f) * gaussian();
        last = (reception){0, NAN};
        send_frame(sender, receiver, mode, powf(10, 18 / 20.0f) * fading);
        if (link)
            carq_feedback(link, 1, !last.delivered);
        offset_db += last.delivered ? step_db * target / (1 - target) : -step_db;
        offset_db = fmax(-20, fmin(offset_db, 20));
        bytes += last.delivered * modes[mode - 1].bytes;
        failures += !last.delivered;
    }
    printf("%-8s%12.1f%8.3f\n", link ? "carq-rt" : "OLLA", bytes / frames, failures / frames);
    flexframegen_destroy(sender);
    flexframesync_destroy(receiver);
}

int main(int count, char **words)
{
    int frames = count > 1 ? atoi(words[1]) : 3000;
    int seed = count > 2 ? atoi(words[2]) : 1;
    /* The defaults did best of 15 pairs that were tried on seed 100. */
    double step_db = count > 4 ? atof(words[3]) : 0.02;
    double target = count > 4 ? atof(words[4]) : 0.1;
    if (count == 4 || count > 5 || frames < 1 || !(step_db >= 0 && target > 0 && target < 1)) {
        fprintf(stderr, "usage: %s [FRAMES [SEED [OLLA_STEP_DB OLLA_TARGET]]]\n", words[0]);
        return 2;
    }
    carq_mode_spec specs[MODES];
    for (int at = 0; at < MODES; at++)
        specs[at] = (carq_mode_spec){.rate = modes[at].bytes, .threshold_db = modes[at].guessed_db};
    const char *error;
    carq_controller *link = carq_open_modes(specs, MODES, NULL, &error);
    if (link == NULL) {
        fprintf(stderr, "%s\n", error);
        return 1;
    }
    printf("%20s%8s\n", "bytes/slot", "PER");
    run(link, frames, seed, step_db, target);
    run(NULL, frames, seed, step_db, target);
    carq_close(link);
    return 0;
}
