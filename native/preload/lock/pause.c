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

bool pause_begin(void) {
  monitor_enter();
  while (gate_pause() != NOT_PAUSED) monitor_wait(NEVER);
  set_pause(PAUSING);
  while (gate_traffic().inside && !captures_open()) monitor_wait(now_ms() + GATE_POLL_MS);
  bool paused = !captures_open();
  set_pause(paused ? PAUSED : NOT_PAUSED);
  monitor_leave();
  return paused;
}

void pause_await_idle(void) {
  CUcontext own = NULL;
  REAL(cuCtxGetCurrent)(&own);
  monitor_enter();
  const Context *first = contexts_all();
  monitor_leave();
  for (const Context *context = first; context; context = context->next)
    if (REAL(cuCtxSetCurrent)(context->handle) == CUDA_SUCCESS) sleep_until_idle(context->handle);
  REAL(cuCtxSetCurrent)(own);
}

void pause_end(void) {
  monitor_enter();
  set_pause(NOT_PAUSED);
  monitor_leave();
}
