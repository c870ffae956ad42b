#include "residency.h"

#include <stdlib.h>

static uint32_t *bucket_of(struct gpu_state *state, unsigned seat, uint64_t block) {
  return &state->frames[(block + seat * 2654435761ULL) % frame_count(state)].bucket_head;
}

/* The link that leads to the block's frame; it holds 0 if the block is not resident. */
static uint32_t *link_to(struct gpu_state *state, unsigned seat, uint64_t block) {
  uint32_t *link = bucket_of(state, seat, block);
  while (*link && (state->frames[*link].block != block || state->frames[*link].seat != seat))
    link = &state->frames[*link].next_in_bucket;
  return link;
}

static void link_as_newest(struct frame *frames, uint32_t index) {
  frames[index].newer = 0;
  frames[index].older = frames[0].older;
  frames[frames[0].older].newer = index;
  frames[0].older = index;
}

static void unlink_from_order(struct frame *frames, uint32_t index) {
  frames[frames[index].older].newer = frames[index].newer;
  frames[frames[index].newer].older = frames[index].older;
}

static void refresh(struct gpu_state *state, uint32_t index) {
  state->frames[index].migration = ++state->migrations;
  unlink_from_order(state->frames, index);
  link_as_newest(state->frames, index);
}

static void enlist_as_newest(struct gpu_state *state, uint32_t index) {
  struct frame *frame = &state->frames[index];
  uint32_t *bucket = bucket_of(state, frame->seat, frame->block);
  frame->next_in_bucket = *bucket;
  *bucket = index;
  link_as_newest(state->frames, index);
  state->resident_blocks++;
}

static void enlist_as_empty(struct gpu_state *state, uint32_t index) {
  state->frames[index].migration = 0;
  state->frames[index].next_in_bucket = state->first_empty_frame;
  state->first_empty_frame = index;
}

static void vacate(struct gpu_state *state, uint32_t index) {
  struct frame *frames = state->frames, *frame = &frames[index];
  uint32_t *link = bucket_of(state, frame->seat, frame->block);
  while (*link != index) link = &frames[*link].next_in_bucket;
  *link = frame->next_in_bucket;
  unlink_from_order(frames, index);
  state->resident_blocks--;
  enlist_as_empty(state, index);
}

static uint64_t capacity(const struct gpu_state *state) {
  if (state->unswappable_bytes > state->memory) return 0;
  return (state->memory - state->unswappable_bytes) / BLOCK_BYTES;
}

static unsigned evict_down_to(struct gpu_state *state, uint64_t blocks) {
  unsigned evicted = 0;
  for (; state->resident_blocks > blocks; evicted++) vacate(state, state->frames[0].newer);
  state->counters.evicted_blocks += evicted;
  return evicted;
}

void residency_trim(struct gpu_state *state) { evict_down_to(state, capacity(state)); }

double residency_touch(struct gpu_state *state, unsigned seat, uint64_t block, bool prefetch) {
  uint32_t resident = *link_to(state, seat, block);
  /* The driver never learns of an access to a resident block, but it does see a prefetch of one. */
  if (resident && prefetch) refresh(state, resident);
  if (resident) return 0;
  double fault_rate = state->slow_faults ? SLOW_FAULT_RATE : FAULT_RATE;
  double seconds = BLOCK_BYTES / (prefetch ? PREFETCH_RATE : fault_rate);
  if (capacity(state) > 0) {
    seconds += evict_down_to(state, capacity(state) - 1) * (BLOCK_BYTES / EVICTION_RATE);
    uint32_t index = state->first_empty_frame;
    struct frame *frame = &state->frames[index];
    state->first_empty_frame = frame->next_in_bucket;
    frame->seat = seat;
    frame->block = block;
    frame->migration = ++state->migrations;
    enlist_as_newest(state, index);
  }
  ++*(prefetch ? &state->counters.prefetched_blocks : &state->counters.faulted_blocks);
  state->counters.paging_seconds += seconds;
  return seconds;
}

void residency_drop(struct gpu_state *state, unsigned seat, struct block_range range) {
  for (uint64_t i = 0; i < range.count; i++) {
    uint32_t index = *link_to(state, seat, range.first + i);
    if (index) vacate(state, index);
  }
}

void residency_drop_all(struct gpu_state *state, unsigned seat) {
  for (uint32_t index = state->frames[0].newer, next; index; index = next) {
    next = state->frames[index].newer;
    if (state->frames[index].seat == seat) vacate(state, index);
  }
}

static int by_migration(const void *a, const void *b) {
  uint64_t left = ((const struct frame *)a)->migration, right = ((const struct frame *)b)->migration;
  return (left > right) - (left < right);
}

void residency_rebuild(struct gpu_state *state) {
  uint32_t count = frame_count(state);
  qsort(&state->frames[1], count, sizeof(struct frame), by_migration);
  state->frames[0] = (struct frame){0};
  state->resident_blocks = state->first_empty_frame = 0;
  for (uint32_t index = 1; index <= count; index++) state->frames[index].bucket_head = 0;
  for (uint32_t index = 1; index <= count; index++)
    (state->frames[index].migration ? enlist_as_newest : enlist_as_empty)(state, index);
}
