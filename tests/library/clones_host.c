/* Clones a controller with no plan in several threads, closes the first before the rest, and checks
 * that every clone decides as it did. Build it with a sanitizer. */
#define _POSIX_C_SOURCE 200809L
#include <assert.h>
#include <carq.h>
#include <pthread.h>
#include <stdlib.h>

enum { THREADS = 4, ROUNDS = 20 };

static long expected;

static long play(carq_controller *link)
{
    long modes = 0;
    for (int slot = 0; slot < 500; slot++) {
        int mode = carq_decide(link, slot % 20).mode;
        modes += mode * slot;
        carq_feedback(link, 1, slot % 20 < 5 * mode);
        carq_skip(link, slot % 3);
    }
    return modes;
}

/* Each clone is made from the one before, which is then closed. */
static void *work(void *given)
{
    carq_controller *link = given;
    char *memory = NULL;
    for (int round = 0; round < ROUNDS; round++) {
        size_t size = carq_clone_size(link);
        char *more = round % 2 ? malloc(size + 1) : NULL;
        carq_controller *next = more ? carq_clone_memory(more + 1, size, link) : carq_clone(link);
        assert(next && size <= 16000);
        carq_close(link);
        free(memory);
        link = next, memory = more;
        assert(play(link) == expected);
    }
    carq_close(link);
    free(memory);
    return NULL;
}

int main(void)
{
    const carq_mode_spec modes[] = {{.rate = 1, .threshold_db = 3},
                                    {.rate = 2, .threshold_db = 8},
                                    {.rate = 3, .threshold_db = 13}};
    carq_controller *first = carq_open_modes(modes, 3, NULL, NULL);
    pthread_t threads[THREADS];
    expected = play(first);
    for (int at = 0; at < THREADS; at++)
        assert(pthread_create(&threads[at], NULL, work, carq_clone(first)) == 0);
    carq_close(first);
    for (int at = 0; at < THREADS; at++)
        pthread_join(threads[at], NULL);
    return 0;
}
