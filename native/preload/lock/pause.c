#include "lock/pause.h"

#include "cuda/captures.h"
#include "cuda/contexts.h"
#include "cuda/driver.h"
#include "cuda/sleeping_wait.h"
#include "lock/gate.h"
#include "lock/turn.h"
#include "system/monitor.h"

static void set_pause(GatePause pause) {
  gate_set_pause(pause);
  turn_update_gate();
}

bool pause_begin(uint64_t deadline) {
  monitor_enter();
  while (gate_pause() != NOT_PAUSED) monitor_wait(NEVER);
  set_pause(PAUSING);
  // A call on its way to wait outside counts as inside for an instant, so the count is read once for each decision.
  bool inside;
  while ((inside = gate_traffic().inside) && !captures_open() && now_ms() < deadline)
    monitor_wait(now_ms() + GATE_POLL_MS);
  bool paused = !inside && !captures_open();
  set_pause(paused ? PAUSED : NOT_PAUSED);
  monitor_leave();
  return paused;
}

bool pause_await_idle(uint64_t deadline) {
  CUcontext own = NULL;
  REAL(cuCtxGetCurrent)(&own);
  monitor_enter();
  const Context *first = contexts_all();
  monitor_leave();
  bool idle = true;
  for (const Context *context = first; context && idle; context = context->next)
    idle = REAL(cuCtxSetCurrent)(context->handle) != CUDA_SUCCESS || becomes_idle_by(context->handle, deadline);
  REAL(cuCtxSetCurrent)(own);
  return idle;
}

void pause_end(void) {
  monitor_enter();
  set_pause(NOT_PAUSED);
  monitor_leave();
}
