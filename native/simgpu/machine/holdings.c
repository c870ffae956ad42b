#include "holdings.h"

#include "clients.h"
#include "residency.h"
#include "shared_memory.h"

void holdings_recount(struct gpu_state *state) {
  state->unswappable_bytes = 0;
  for (unsigned seat = 0; seat < MAX_PROCESSES; seat++)
    state->unswappable_bytes += state->holdings[seat].unswappable_bytes;
  for (unsigned i = 0; i < state->shared_count; i++) state->unswappable_bytes += state->shared[i].bytes;
}

void holdings_clear(struct gpu_state *state, unsigned seat) {
  if (!state->seat_in_use[seat]) return;
  for (unsigned i = 0; i < state->slot_count; i++)
    if (state->slots[i].job.seat == seat) state->slots[i].state = SLOT_FREE;
  residency_drop_all(state, seat);
  state->holdings[seat] = (struct holding){0};
  holdings_recount(state);
  state->seat_in_use[seat] = false;
}

void holdings_clear_everywhere(unsigned seat) {
  struct gpu *gpus[MAX_GPUS];
  client_begin_reading(CLIENT_CUDA);
  for (int i = 0, count = machine_gpus(gpus); i < count; i++) {
    WITH_GPU_STATE(gpus[i], state) { holdings_clear(state, seat); }
  }
  client_end_reading(CLIENT_CUDA);
}

void holdings_reap(struct gpu_state *state) {
  for (unsigned seat = 0; seat < MAX_PROCESSES; seat++)
    if (state->seat_in_use[seat] && !machine_seat_is_held(seat)) holdings_clear(state, seat);
  for (struct shared_memory *shared = state->shared; shared < state->shared + state->shared_count; shared++) {
    if (!shared->bytes || shared_memory_is_held(shared->id)) continue;
    state->unswappable_bytes -= shared->bytes;
    shared->bytes = 0;
  }
  state->reaped_at = machine_now();
}

static uint64_t total_with(const struct gpu_state *state, unsigned seat, struct holding holding) {
  return state->unswappable_bytes - state->holdings[seat].unswappable_bytes + holding.unswappable_bytes;
}

static bool admits_context(const struct gpu *gpu, struct gpu_state *state) {
  nvmlComputeMode_t mode = gpu_whole(gpu)->compute_mode;
  if (mode != NVML_COMPUTEMODE_EXCLUSIVE_PROCESS) return mode == NVML_COMPUTEMODE_DEFAULT;
  holdings_reap(state);
  for (unsigned seat = 0; seat < MAX_PROCESSES; seat++)
    if (state->holdings[seat].contexts) return false;
  return true;
}

enum holding_result holdings_set(struct gpu *gpu, unsigned seat, struct holding holding) {
  enum holding_result result = HOLDING_SET;
  WITH_GPU_STATE(gpu, state) {
    result = HOLDING_BARRED_BY_COMPUTE_MODE;
    if (holding.contexts > state->holdings[seat].contexts && !admits_context(gpu, state)) continue;
    /* The dead go first, before anything is refused or evicted for their sake. */
    if (total_with(state, seat, holding) + state->resident_blocks * BLOCK_BYTES > state->memory) holdings_reap(state);
    uint64_t total = total_with(state, seat, holding);
    result = total <= state->memory || total <= state->unswappable_bytes ? HOLDING_SET : HOLDING_NO_ROOM;
    if (result != HOLDING_SET) continue;
    state->seat_in_use[seat] = true;
    state->holdings[seat] = holding;
    state->unswappable_bytes = total;
    residency_trim(state);
  }
  return result;
}

/* The entry that has this id already, or else a vacant one, or NULL. */
static struct shared_memory *entry_for(struct gpu_state *state, uint64_t id) {
  struct shared_memory *vacant = NULL;
  for (struct shared_memory *entry = state->shared; entry < state->shared + state->shared_count; entry++) {
    if (entry->id == id) return entry;
    if (!entry->bytes) vacant = entry;
  }
  return vacant || state->shared_count == MAX_SHARED ? vacant : &state->shared[state->shared_count++];
}

bool holdings_share(struct gpu *gpu, unsigned seat, struct holding *holding, struct shared_memory shared) {
  bool listed = false;
  WITH_GPU_STATE(gpu, state) {
    if (state->shared_count == MAX_SHARED) holdings_reap(state);
    struct shared_memory *entry = entry_for(state, shared.id);
    listed = entry;
    if (!listed) continue;
    *entry = shared;
    state->holdings[seat].unswappable_bytes = holding->unswappable_bytes - shared.bytes;
    holdings_recount(state);
  }
  if (listed) holding->unswappable_bytes -= shared.bytes;
  return listed;
}
