/* One GPU's engine and paging with no clock of their own: the caller says what time it is. For benchmarks. */
#include <stdlib.h>

#include "machine/engine.h"
#include "machine/residency.h"

#define EXPORTED(declaration)                         \
  __attribute__((visibility("default"))) declaration; \
  declaration

EXPORTED(struct gpu_state *stepper_create(uint64_t memory, unsigned contexts)) {
  struct gpu_state *state = calloc(1, sizeof *state + (memory / BLOCK_BYTES + 1) * sizeof(struct frame));
  if (!state) return NULL;
  state->memory = memory;
  state->unswappable_bytes = contexts * CONTEXT_BYTES;
  residency_rebuild(state);
  return state;
}

EXPORTED(void stepper_destroy(struct gpu_state *state)) { free(state); }

/* A kernel that sweeps the first `bytes` of a seat's memory, or a prefetch of them. A seat has one job at a time. */
EXPORTED(void stepper_submit(struct gpu_state *state, unsigned seat, double now, double seconds, uint64_t bytes,
                             bool prefetch)) {
  engine_slot_for(state, &(struct job){.seat = seat,
                                       .is_kernel = !prefetch,
                                       .is_prefetch = prefetch,
                                       .ready_at = now,
                                       .seconds = LAUNCH_SECONDS + seconds,
                                       .ranges = {{0, bytes / BLOCK_BYTES}}});
}

/* Runs until a job ends, and gives its seat; or until the time `until`, and gives -1. */
EXPORTED(int stepper_run(struct gpu_state *state, double until)) {
  for (struct job_slot *slot; (slot = engine_step(state, until));) {
    if (slot->state != SLOT_FINISHED) continue;
    slot->state = SLOT_FREE;
    return (int)slot->job.seat;
  }
  return -1;
}

EXPORTED(double stepper_clock(const struct gpu_state *state)) { return state->clock; }

EXPORTED(void stepper_exit(struct gpu_state *state, unsigned seat)) { residency_drop_all(state, seat); }
