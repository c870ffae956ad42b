/* The GPU's one engine, which contexts share in time slices. Whoever takes the lock brings every job up to the present,
 * so the outcome follows the simulated clock and not which process the CPU happens to run. */
#pragma once

#include "gpu_state.h"

struct gpu_report {
  struct counters counters;
  uint64_t unswappable_bytes;
  uint64_t resident_bytes;
  uint64_t free_bytes;
  unsigned contexts;
  unsigned utilization;
};

/* Returns when the job is over, with the time at which it ended. A failure of the GPU ends it too. */
double engine_run(struct gpu *gpu, const struct job *job);
struct gpu_report engine_report(struct gpu *gpu);

/* The job's slot, which is taken on first asking. NULL while all are in use. */
struct job_slot *engine_slot_for(struct gpu_state *state, const struct job *job);
/* Runs one time slice that starts no later than `now`, and gives its slot. NULL if there is none to run. */
struct job_slot *engine_step(struct gpu_state *state, double now);
