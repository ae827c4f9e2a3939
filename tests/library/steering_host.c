/* Runs the calls on standard input, one to a line, and prints the numbers that each answers.
 *
 *     steering_host plan.bin        a source of that plan
 *     steering_host modes BLER      a source with no plan
 */
#include <carq.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static double number(void)
{
    double value;
    if (scanf("%lf", &value) != 1)
        exit(3);
    return value;
}

static void numbers(double *values, int count)
{
    for (int at = 0; at < count; at++)
        values[at] = number();
}

static void limit(carq_controller *link)
{
    const char *error = "unset";
    int modes[64];
    double max_power_db = number();
    int count = number(); /* -1 stands for all modes. */
    for (int at = 0; at < count; at++)
        modes[at] = number();
    int result = carq_limit(link, count < 0 ? NULL : modes, count, max_power_db, &error);
    printf("%d %d\n", result, error != NULL);
}

static void save(const carq_controller *link)
{
    char path[256];
    if (scanf("%255s", path) != 1)
        exit(3);
    int result = carq_save_frames(link, path);
    printf("%d %d\n", result, result ? errno : 0);
}

static void answer(carq_controller *link, const char *call)
{
    double a[5];
    if (!strcmp(call, "decide") || !strcmp(call, "same_slot")) {
        numbers(a, 4);
        carq_choice choice = strcmp(call, "decide")
                                 ? carq_decide_same_slot(link, a[0], a[1], a[2], a[3])
                                 : carq_decide_full(link, a[0], a[1], a[2], a[3]);
        printf("%d %.17g %lld\n", choice.mode, choice.power_db, carq_last_frame(link));
    } else if (!strcmp(call, "preview")) {
        numbers(a, 5);
        carq_prediction ahead = carq_preview(link, a[0], a[1], a[2], a[3], a[4]);
        printf("%d %.17g %.17g %.17g\n", ahead.mode, ahead.power_db, ahead.per, ahead.goodput);
    } else if (!strcmp(call, "feedback")) {
        numbers(a, 5);
        carq_outcome outcome = carq_default_outcome(a[0], a[1]);
        printf("%d\n", carq_feedback_frame(link, &outcome, a[2], a[3], a[4]));
    } else if (!strcmp(call, "statistics")) {
        carq_mode_counts row = carq_mode_statistics(link, number());
        printf("%lld %.17g %.17g\n", row.frames, row.measured_per, row.expected_per);
    } else if (!strcmp(call, "detail")) {
        printf("%.17g\n", carq_explain_detail(link, (carq_detail)number()));
    } else if (!strcmp(call, "record")) {
        printf("%d\n", carq_record(link, number()));
    } else if (!strcmp(call, "limit")) {
        limit(link);
    } else if (!strcmp(call, "save")) {
        save(link);
    } else {
        exit(3);
    }
}

/* Rates in bit/s, with curves 5 dB apart. */
static carq_controller *open_modes(double bler, const char **error)
{
    static const double per[] = {0.9, 0.1, 0.001};
    static const double snr_db[][3] = {{0, 2, 4}, {5, 7, 9}, {10, 12, 14}, {15, 17, 19}};
    const carq_options options = {-6, 3, 1};
    carq_mode_spec modes[4];
    for (int at = 0; at < 4; at++)
        modes[at] = (carq_mode_spec){
            .rate = 1e6 * (at + 1), .points = 3, .snr_db = snr_db[at], .per = per};
    return carq_open_modes_for_bler(modes, 4, &options, bler, error);
}

int main(int count, char **words)
{
    const char *error;
    char call[16];
    carq_controller *link = count == 3 ? open_modes(atof(words[2]), &error)
                                       : carq_open_file(words[1], "source", 0, &error);
    if (link == NULL) {
        printf("refused: %s\n", error);
        return 0;
    }
    while (scanf("%15s", call) == 1)
        answer(link, call);
    carq_close(link);
    return 0;
}
