#include "lock/waiting.h"

#include "cuda/contexts.h"
#include "lock/gate.h"
#include "lock/pace.h"
#include "lock/turn.h"
#include "memory/prefetch.h"
#include "system/monitor.h"
#include "upcalls.h"

// Callers count as inside by now, so the turn cannot end before they have gone through.
static void await_prefetch(void) {
  while (prefetch_pending()) monitor_wait(NEVER);
}

void wait_for_next_turn(void) {
  gate_step_out();
  turn_await_next();
  await_prefetch();
}

static void wait_for_room(void) {
  while (turn_open() && turn_can_pace()) {
    uint64_t until = pace_delay(gate_traffic().submitted, now_ms());
    if (gate_ceiling() != pace_ceiling() && !prefetch_pending()) turn_update_gate();
    if (!until) return;
    monitor_wait(until);
  }
}

void wait_at_gate(void) {
  monitor_enter();
  // With no context anywhere, the call can only fail, and it needs no turn for that.
  if (contexts_all()) wait_for_room();
  if (contexts_all() && !turn_open())
    turn_await_open();
  else
    gate_admit(1);
  await_prefetch();
  monitor_leave();
}
