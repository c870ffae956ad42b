/* All that changes about one GPU, and the lock that guards it. */
#pragma once

#include "machine.h"

#define MAX_JOBS 256
#define MAX_SHARED 4096

struct block_range {
  uint64_t first;
  uint64_t count;
};

/* Bytes that copies take over the bus. */
struct copied {
  uint64_t to_gpu;
  uint64_t to_host;
};

/* A kernel, copy or prefetch, described so fully that any process can run its clock. */
struct job {
  uint64_t id;
  unsigned seat;
  bool is_kernel;
  bool is_prefetch;
  struct copied copied;
  double ready_at;
  double seconds;
  /* The managed blocks that it sweeps, evenly over its run. */
  struct block_range ranges[2];
  /* If not 0, the sweep takes pieces of this many blocks from the last to the first, and goes forwards within each. */
  uint64_t backwards_by;
};

struct job_slot {
  enum { SLOT_FREE, SLOT_RUNNING, SLOT_FINISHED } state;
  struct job job;
  uint64_t blocks_done;
  double seconds_to_next_block;
  double finished_at;
};

/* What one process holds on the GPU, apart from managed blocks. */
struct holding {
  uint64_t unswappable_bytes;
  unsigned contexts;
};

/* Exported memory. An entry of no bytes is vacant. */
struct shared_memory {
  uint64_t id;
  uint64_t bytes;
};

struct counters {
  uint64_t kernels;
  uint64_t preemptions;
  uint64_t faulted_blocks;
  uint64_t prefetched_blocks;
  uint64_t evicted_blocks;
  struct copied copied;
  double busy_seconds;
  double paging_seconds;
  /* Of the host's threads, in waits that keep a core busy on hardware. */
  double spinning_seconds;
};

/* Room for one managed block. Frames count from 1; frame 0 heads the list, oldest migration or prefetch first. */
struct frame {
  uint64_t block;
  uint64_t migration; /* 0 while the frame is empty */
  uint32_t seat;
  uint32_t older;
  uint32_t newer;
  uint32_t next_in_bucket;
  uint32_t bucket_head;
};

struct gpu_state {
  uint64_t memory;
  bool slow_faults;
  struct counters counters;

  struct holding holdings[MAX_PROCESSES];
  bool seat_in_use[MAX_PROCESSES];
  unsigned shared_count;
  struct shared_memory shared[MAX_SHARED];
  uint64_t unswappable_bytes;
  double reaped_at;

  double clock;
  unsigned slot_count;
  unsigned last_slot;
  struct job_slot slots[MAX_JOBS];

  double sampled_at;
  double busy_when_sampled;
  unsigned utilization;

  uint64_t migrations;
  uint32_t resident_blocks;
  uint32_t first_empty_frame;
  struct frame frames[];
};

static inline uint32_t frame_count(const struct gpu_state *state) { return (uint32_t)(state->memory / BLOCK_BYTES); }

size_t gpu_state_space(uint64_t memory);
void gpu_state_init(struct gpu *gpu);
/* Places and empties the states of the MIG instances of `parent`. */
void gpu_state_init_instances(const struct gpu *parent);
struct gpu_state *gpu_state_begin(struct gpu *gpu);
struct gpu_state *gpu_state_commit(struct gpu *gpu, struct gpu_state *state);

/* Runs the block that follows under the GPU's lock. The block runs again if this process stalled in it for so long that
 * the others went on without it, so it must be safe to repeat, and must not break or return. */
#define WITH_GPU_STATE(gpu, name) \
  for (struct gpu_state *name = gpu_state_begin(gpu); name; name = gpu_state_commit(gpu, name))
