/* A process may be killed or stopped while it holds a GPU's lock. The robust mutex reports a killed holder. For a
 * stopped one, a GPU has spare copies of its state: a waiter moves everyone to a spare, and leaves the stopped process
 * to finish on the old copy. */
#include "gpu_state.h"

#include <errno.h>
#include <pthread.h>
#include <string.h>
#include <time.h>

#include "holdings.h"
#include "residency.h"

#define COPIES 4
#define NO_COPY COPIES
#define RETRY_NANOSECONDS 100000
#define TRIES_BEFORE_MOVING 2000

/* Stands before each copy. */
struct guard {
  pthread_mutex_t mutex;
  /* The copy that this one has yet to be filled from, or NO_COPY. */
  _Atomic unsigned source;
};

static size_t state_size(uint64_t memory) {
  return sizeof(struct gpu_state) + (memory / BLOCK_BYTES + 1) * sizeof(struct frame);
}

static size_t copy_size(uint64_t memory) { return sizeof(struct guard) + state_size(memory); }

size_t gpu_state_space(uint64_t memory) { return COPIES * copy_size(memory); }

static struct guard *guard_of(const struct gpu *gpu, unsigned copy) {
  return (struct guard *)((char *)machine + gpu->state_offset + copy * copy_size(gpu->memory));
}

static struct gpu_state *state_of(struct guard *guard) { return (struct gpu_state *)(guard + 1); }

void gpu_state_init(struct gpu *gpu) {
  pthread_mutexattr_t attributes;
  pthread_mutexattr_init(&attributes);
  pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
  pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
  for (unsigned copy = 0; copy < COPIES; copy++) {
    pthread_mutex_init(&guard_of(gpu, copy)->mutex, &attributes);
    guard_of(gpu, copy)->source = NO_COPY;
  }
  pthread_mutexattr_destroy(&attributes);
  struct gpu_state *state = state_of(guard_of(gpu, 0));
  memset(state, 0, state_size(gpu->memory));
  state->memory = gpu->memory;
  state->slow_faults = machine->slow_faults;
  residency_rebuild(state);
}

void gpu_state_init_instances(const struct gpu *parent) {
  uint64_t offset = machine_instances_offset(parent);
  for (struct gpu *gpu = machine->gpus; gpu < machine->gpus + machine->gpu_count; gpu++) {
    if (!gpu_is_instance_of(gpu, parent)) continue;
    gpu->state_offset = offset;
    offset += gpu_state_space(gpu->memory);
    gpu_state_init(gpu);
  }
}

/* Repairs a copy that was left in the middle of a change. */
static void repair(const struct gpu *gpu, struct guard *guard) {
  unsigned source = guard->source;
  if (source != NO_COPY) memcpy(state_of(guard), state_of(guard_of(gpu, source)), state_size(gpu->memory));
  guard->source = NO_COPY;
  residency_rebuild(state_of(guard));
  holdings_recount(state_of(guard));
}

static bool try_lock(struct guard *guard, bool *holder_died) {
  int error = pthread_mutex_trylock(&guard->mutex);
  *holder_died = error == EOWNERDEAD;
  if (*holder_died) pthread_mutex_consistent(&guard->mutex);
  return !error || *holder_died;
}

static void move_to_spare(struct gpu *gpu, unsigned stuck) {
  unsigned source = guard_of(gpu, stuck)->source;
  if (source == NO_COPY) source = stuck;
  for (unsigned spare = 0; spare < COPIES; spare++) {
    struct guard *guard = guard_of(gpu, spare);
    bool holder_died;
    if (spare == stuck || spare == source || !try_lock(guard, &holder_died)) continue;
    if (gpu->state_in_use == stuck) {
      guard->source = source;
      /* Switch before copying: whatever was committed to the old copy is then in the new one. */
      if (atomic_compare_exchange_strong(&gpu->state_in_use, &stuck, spare)) repair(gpu, guard);
    } else if (holder_died && gpu->state_in_use == spare) {
      repair(gpu, guard);
    }
    pthread_mutex_unlock(&guard->mutex);
    return;
  }
}

/* Polls, because a wake-up given to a stopped waiter would be lost to the rest. */
struct gpu_state *gpu_state_begin(struct gpu *gpu) {
  for (unsigned tries = 1;; tries++) {
    unsigned copy = gpu->state_in_use;
    struct guard *guard = guard_of(gpu, copy);
    bool holder_died;
    if (!try_lock(guard, &holder_died)) {
      if (tries % TRIES_BEFORE_MOVING == 0) move_to_spare(gpu, copy);
      nanosleep(&(struct timespec){.tv_nsec = RETRY_NANOSECONDS}, NULL);
    } else if (gpu->state_in_use != copy) {
      pthread_mutex_unlock(&guard->mutex);
    } else {
      if (holder_died) repair(gpu, guard);
      return state_of(guard);
    }
  }
}

struct gpu_state *gpu_state_commit(struct gpu *gpu, struct gpu_state *state) {
  struct guard *guard = (struct guard *)state - 1;
  /* A read-modify-write, so that this process's changes are visible to whoever switches copies after it. */
  bool committed = guard_of(gpu, atomic_fetch_add(&gpu->state_in_use, 0)) == guard;
  pthread_mutex_unlock(&guard->mutex);
  return committed ? NULL : gpu_state_begin(gpu);
}
