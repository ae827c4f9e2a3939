/* Damages a plan at random, corrects its size and checksum so that the reader goes on, and runs
 * whatever opens. Every buffer has its exact size, so the sanitizers see any access outside it.
 * Prints how many plans opened and how many were refused, and then the same for saved states.
 *
 *     fuzz_host PLAN ROUNDS SEED
 */
#include <assert.h>
#include <carq.h>
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define COUNT(array) (sizeof array / sizeof *array)

static const double ODD[] = {0,   1,    -1,  2,   0.5, 1e-9, 1e-300, 16,  63,   64,  100, -100,
                             200, 1000, -1000, 1e4, 1e9, 1e12, 1e16,  1e300, NAN, INFINITY};
static unsigned char original[1 << 20];
static size_t blocks[1024], block_count;

static uint32_t word(const unsigned char *at)
{
    uint32_t value;
    memcpy(&value, at, 4);
    return value;
}

static void seal(unsigned char *plan, uint32_t size)
{
    uint32_t crc = ~0u;
    memcpy(plan + 12, &size, 4);
    for (size_t at = 0; at < size - 4; at++) {
        crc ^= plan[at];
        for (int bit = 0; bit < 8; bit++)
            crc = crc >> 1 ^ (crc & 1 ? 0xEDB88320u : 0);
    }
    crc = ~crc;
    memcpy(plan + size - 4, &crc, 4);
}

/* Each block is equally likely, because the short ones hold most of the sizes and indices. */
static void damage(unsigned char *plan, size_t size)
{
    size_t block = blocks[rand() % block_count];
    size_t numbers = (size_t)word(original + block) * word(original + block + 4);
    size_t at = block + 8 + 8 * (numbers ? rand() % numbers : 0);
    double value = ODD[rand() % COUNT(ODD)];
    int kind = rand() % 8;
    if (at + 8 > size)
        return;
    if (kind == 0)
        plan[block + rand() % 8] += rand() % 2 ? 1 : rand();
    else if (kind == 1)
        plan[at + rand() % 8] ^= 1 << rand() % 8;
    else
        memcpy(plan + at, &value, 8);
}

static void exercise(carq_controller *node)
{
    int failing = rand() % 100;
    for (int slot = 0; slot < 1200; slot++) {
        double snr_db = rand() % 20 ? rand() % 400 / 10.0 - 5 : ODD[rand() % COUNT(ODD)];
        carq_choice choice = carq_decide_full(node, snr_db, rand() % 3, rand() % 5, rand() % 30);
        carq_outcome outcome = carq_default_outcome(1 + rand() % 8, 0);
        assert(choice.mode ? fabs(choice.power_db) <= 100 : choice.power_db == -INFINITY);
        assert(!choice.mode == !carq_mode_name(node, choice.mode));
        outcome.failed = rand() % 100 < failing ? outcome.sent : 0;
        outcome.lost = rand() % 3 - 1, outcome.airtime = 1 + rand() % 3;
        outcome.relayed = outcome.failed ? rand() % 3 - 1 : 0;
        if (slot > 20)
            assert(carq_feedback_full(node, &outcome) == 0);
        if (slot % 50 == 0)
            carq_skip(node, rand() >> rand() % 31);
        if (slot % 100 == 0)
            assert(carq_explain(node).cause <= CARQ_POWER_BUDGET);
    }
}

/* The fields differ in size, so this writes a value of any type at any offset. Most go near the
 * start, where the fields are the most varied. */
static void damage_state(unsigned char *state, size_t size)
{
    size_t at = 32 + 4 * (rand() % ((rand() % 2 ? size - 44 : size < 900 ? size - 44 : 800) / 4));
    double value = ODD[rand() % COUNT(ODD)];
    float single = (float)value;
    int64_t count = rand() % 2 ? rand() % 70 - 3 : INT64_MAX >> rand() % 40;
    switch (rand() % 4) {
    case 0: memcpy(state + at, &value, 8); break;
    case 1: memcpy(state + at, &single, 4); break;
    case 2: memcpy(state + at, &count, 8); break;
    default: state[at + rand() % 8] ^= 1 << rand() % 8;
    }
}

/* Returns how many were loaded. One that is refused must leave the controller as it was. */
static int fuzz_states(const char *path, int rounds)
{
    carq_controller *first = carq_open(path, "source");
    size_t full = carq_save_state(first, NULL, 0);
    unsigned char *before = malloc(full), *after = malloc(full);
    int loaded = 0;
    for (int round = 0; round < rounds; round++) {
        size_t size = rand() % 20 ? full : 60 + rand() % (full - 60);
        unsigned char *state = malloc(size);
        carq_controller *node = carq_clone(first);
        const char *error;
        if (round % 20 == 1)
            exercise(first);
        carq_save_state(first, after, full);
        assert(carq_load_state(first, after, full, NULL) == 0);
        memcpy(state, after, size);
        for (int times = 1 + rand() % 2; times; times--)
            damage_state(state, size);
        seal(state, size);
        carq_save_state(node, before, full);
        if (carq_load_state(node, state, size, &error) == 0) {
            loaded++, exercise(node);
        } else {
            carq_save_state(node, after, full);
            assert(error && !memcmp(before, after, full));
        }
        carq_close(node);
        free(state);
    }
    carq_close(first);
    free(before), free(after);
    return loaded;
}

int main(int argc, char **argv)
{
    FILE *file = argc == 4 ? fopen(argv[1], "rb") : NULL;
    size_t full;
    int opened = 0, rounds;
    if (file == NULL)
        return 2;
    full = fread(original, 1, sizeof original, file);
    fclose(file);
    for (size_t at = 16; at < full - 4; at += 8 + 8 * word(original + at) * word(original + at + 4))
        blocks[block_count++] = at;
    rounds = atoi(argv[2]);
    srand(atoi(argv[3]));
    for (int round = 0; round < rounds; round++) {
        size_t size = rand() % 10 ? full : 20 + rand() % (full - 20), needed;
        unsigned char *plan = malloc(size), *memory;
        const char *role = rand() % 3 ? "source" : "relay", *error;
        carq_controller *node;
        memcpy(plan, original, size);
        for (int times = 1 + rand() % 3; times; times--)
            damage(plan, size);
        seal(plan, size);
        needed = carq_memory_size(plan, size, role, 0, &error);
        assert(!needed == !!error);
        memory = malloc(needed + 1);
        node = carq_open_memory(memory + 1, needed, plan, size, role, 0, &error);
        assert(!node == !!error);
        free(plan);
        if (node != NULL)
            opened++, exercise(node);
        carq_close(node);
        free(memory);
    }
    printf("%d %d\n", opened, rounds - opened);
    opened = fuzz_states(argv[1], 3 * rounds);
    printf("%d %d\n", opened, 3 * rounds - opened);
    return 0;
}
