/* One GPU's engine and paging with no clock of their own: the caller says what time it is. For benchmarks. */
#include <stdlib.h>

#include "machine/engine.h"
#include "machine/residency.h"

#define EXPORTED(declaration)                         \
  __attribute__((visibility("default"))) declaration; \
  declaration

/* The preload library prefetches in pieces of this size. */
#define PIECE_BYTES (32 * MIB)

struct stepper {
  struct gpu_state *gpu;
  /* Which end of each seat's memory the library takes for the newest. */
  enum { NEITHER_END, LOW_END, HIGH_END } newest[MAX_PROCESSES];
};

EXPORTED(struct stepper *stepper_create(uint64_t memory, unsigned contexts, bool slow_faults)) {
  struct stepper *stepper = calloc(1, sizeof *stepper);
  struct gpu_state *gpu = calloc(1, sizeof *gpu + (memory / BLOCK_BYTES + 1) * sizeof(struct frame));
  if (!stepper || !gpu) {
    free(stepper);
    free(gpu);
    return NULL;
  }
  gpu->memory = memory;
  gpu->slow_faults = slow_faults;
  gpu->unswappable_bytes = contexts * CONTEXT_BYTES;
  residency_rebuild(gpu);
  stepper->gpu = gpu;
  return stepper;
}

EXPORTED(void stepper_destroy(struct stepper *stepper)) {
  free(stepper->gpu);
  free(stepper);
}

/* A kernel that sweeps the first `bytes` of a seat's memory, or a prefetch of them, which like the library's starts at
 * the newest end. A seat has one job at a time. */
EXPORTED(void stepper_submit(struct stepper *stepper, unsigned seat, double now, double seconds, uint64_t bytes,
                             bool prefetch)) {
  bool backwards = prefetch && stepper->newest[seat] == HIGH_END;
  if (prefetch || stepper->newest[seat] == NEITHER_END) stepper->newest[seat] = backwards ? LOW_END : HIGH_END;
  engine_slot_for(stepper->gpu, &(struct job){.seat = seat,
                                              .is_kernel = !prefetch,
                                              .is_prefetch = prefetch,
                                              .ready_at = now,
                                              .seconds = LAUNCH_SECONDS + seconds,
                                              .ranges = {{0, bytes / BLOCK_BYTES}},
                                              .backwards_by = backwards ? PIECE_BYTES / BLOCK_BYTES : 0});
}

/* Runs until a job ends, and gives its seat; or until the time `until`, and gives -1. */
EXPORTED(int stepper_run(struct stepper *stepper, double until)) {
  for (struct job_slot *slot; (slot = engine_step(stepper->gpu, until));) {
    if (slot->state != SLOT_FINISHED) continue;
    slot->state = SLOT_FREE;
    return (int)slot->job.seat;
  }
  return -1;
}

EXPORTED(double stepper_clock(const struct stepper *stepper)) { return stepper->gpu->clock; }

/* The bytes that have come in so far, by faults and by prefetch. */
EXPORTED(uint64_t stepper_paged_in(const struct stepper *stepper)) {
  return (stepper->gpu->counters.faulted_blocks + stepper->gpu->counters.prefetched_blocks) * BLOCK_BYTES;
}

EXPORTED(void stepper_exit(struct stepper *stepper, unsigned seat)) {
  residency_drop_all(stepper->gpu, seat);
  stepper->newest[seat] = NEITHER_END;
}
