#include "lock/waiting.h"

#include "cuda/contexts.h"
#include "lock/gate.h"
#include "lock/pace.h"
#include "lock/restoring.h"
#include "lock/turn.h"
#include "lock/unblocking.h"
#include "memory/prefetch.h"
#include "system/monitor.h"
#include "upcalls.h"

#define RESTORE_RETRY_MS 1000

// The turn goes back meanwhile: it is of no use without the memory, and the next grant may come with room.
static void wait_before_retry(void) {
  gate_step_out();
  if (turn_returnable()) turn_begin_ending();
  for (uint64_t until = now_ms() + RESTORE_RETRY_MS; now_ms() < until;) monitor_wait(until);
  turn_await_open();
}

// Callers count as inside by now, so the turn cannot end, nor an eviction begin, before they have gone through.
static CUresult await_memory(void) {
  for (;;) {
    while (prefetch_pending() || gate_pause() == PAUSED) monitor_wait(NEVER);
    CUresult result = restore_evicted();
    if (result == CUDA_SUCCESS || !restore_worth_retrying(result)) return result;
    wait_before_retry();
  }
}

CUresult wait_for_next_turn(void) {
  gate_step_out();
  turn_await_next();
  return await_memory();
}

static void wait_for_pace(void) {
  while (turn_open() && turn_can_pace()) {
    uint64_t until = pace_delay(gate_traffic().submitted, now_ms());
    if (gate_ceiling() != turn_gate_ceiling()) turn_update_gate();
    if (!until) return;
    monitor_wait(until);
  }
}

CUresult wait_at_gate(GatePurpose purpose) {
  monitor_enter();
  while (gate_pause() != NOT_PAUSED) monitor_wait(NEVER);
  if (purpose == FOR_WORK && contexts_all()) wait_for_pace();
  // With no context anywhere, work can only fail, and it needs no turn for that.
  bool needs_turn = purpose == FOR_ROOM || contexts_all();
  if (needs_turn && !turn_open())
    turn_await_open_unless(purpose == FOR_WORK ? unblocking_admits : NULL);
  else
    gate_admit(1);
  CUresult result = needs_turn ? await_memory() : CUDA_SUCCESS;
  monitor_leave();
  return result;
}

void wait_for_room(void) { gate_leave(gate_enter_for_room()); }
