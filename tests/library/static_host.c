/* Runs the plan on standard input in static memory. Link it with the allocators wrapped.
 * It also includes an exported header, whose names must not clash with the library's. */
#include "plan.h"
#include <assert.h>
#include <carq.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

void __wrap_malloc(void) { abort(); }
void __wrap_calloc(void) { abort(); }
void __wrap_realloc(void) { abort(); }
void __wrap_free(void) { abort(); }

int main(void)
{
    static char plan[1 << 18], memory[1 << 20], more[16000], state[16000];
    const double subcarriers_db[] = {20, 18, 3, 15};
    size_t plan_size = fread(plan, 1, sizeof plan, stdin);
    size_t size = carq_memory_size(plan, plan_size, "source", 0, NULL);
    const char *error = NULL;
    carq_controller *source, *clone;
    assert(0 < size && size < sizeof memory);
    assert(!carq_open_memory(memory, size - 1, plan, plan_size, "source", 0, &error));
    assert(strstr(error, "too small"));
    memset(memory, 0xff, sizeof memory);
    source = carq_open_memory(memory + 1, size, plan, plan_size, "source", 0, &error);
    assert(source && !error);
    memset(plan, 0, sizeof plan);
    assert(carq_decide(source, 12.3).mode == carq_source_decide(12.3).mode);
    assert(carq_feedback(source, 3, 4) == -1);
    for (int slot = 0; slot < 20000; slot++)
        if (carq_decide(source, slot % 25).mode)
            assert(carq_feedback(source, 4, slot % 9 == 0) == 0);
    assert(carq_explain(source).per > 0);
    assert(!carq_clone_memory(more, carq_clone_size(source) - 1, source));
    clone = carq_clone_memory(more, sizeof more, source);
    assert(carq_decide(clone, 12.3).mode == carq_source_decide(12.3).mode);
    assert(!carq_load_state(clone, state, carq_save_state(source, state, sizeof state), NULL));
    assert(carq_explain(clone).per == carq_explain(source).per);
    carq_close(clone);
    assert(carq_mode_count(source) == CARQ_MODE_COUNT);
    assert(!carq_mode_name(source, CARQ_MODE_COUNT + 1) && !carq_mode_rate(source, -1));
    printf("%s\n%.17g\n%.17g\n", carq_mode_name(source, CARQ_MODE_COUNT),
           carq_mode_rate(source, CARQ_MODE_COUNT), carq_effective_snr_db(subcarriers_db, 4, 0));
    carq_close(source);
    return 0;
}
