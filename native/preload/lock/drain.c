#include "lock/drain.h"

#include "cuda/captures.h"
#include "cuda/contexts.h"
#include "cuda/driver.h"
#include "cuda/sleeping_wait.h"
#include "lock/eviction.h"
#include "lock/gate.h"
#include "lock/pace.h"
#include "lock/turn.h"
#include "memory/deferred.h"
#include "memory/prefetch.h"
#include "system/lifecycle.h"
#include "system/monitor.h"
#include "system/numbers.h"
#include "upcalls.h"

#define AT_ONCE 0
#define MAX_TICK_MS 100
// A step in which no call has come for this long is over: the process waits for something else.
#define STEP_QUIET_MS 2

static atomic_bool in_driver;
static unsigned pauses, probes;
static uint64_t seen_submitted, quiet_since;
static DrainWait current_wait;

bool drain_in_driver(void) { return in_driver; }
bool drain_paused(void) { return pauses > 0; }

void drain_await_sync(void) {
  while (in_driver || probes) monitor_wait(NEVER);
}

DrainWait drain_wait(void) { return (DrainWait){max(current_wait.began, turn_ending_since()), current_wait.sync}; }

// The probe is a sync as far as captures and the ends of contexts are concerned. An old driver has only a call that
// blocks, from which no grant could bring the thread back.
bool drain_finds_caller_idle(uint64_t deadline) {
  if (!driver_exports[ENTRY_cuCtxRecordEvent] || process_exiting() || captures_open() || pauses) return false;
  probes++;
  monitor_leave();
  CUcontext own = NULL;
  bool idle = REAL(cuCtxGetCurrent)(&own) == CUDA_SUCCESS && own && becomes_idle_by(own, deadline);
  monitor_enter();
  probes--;
  monitor_notify();
  return idle;
}

void drain_pause(void) {
  pauses++;
  // The runtime releases its contexts at exit, which must not wait for a kernel that never ends.
  if (!process_exiting()) drain_await_sync();
}

void drain_unpause(void) {
  pauses--;
  monitor_notify();
}

static CUcontext context_of(Owner owner) {
  Context *context = contexts_all();
  while (context && context->place.owner != owner) context = context->next;
  return context ? context->handle : NULL;
}

// Errors are left for the application to find: they stay with the context, and a failed context runs no more work.
static void sync_contexts(void) {
  for (Context *context = contexts_all(); context; context = context->next) {
    CUcontext handle = context->handle;
    current_wait.began = now_ms();
    pace_on_context_sync(contexts_count(), current_wait.began);
    monitor_notify();
    monitor_leave();
    if (!process_exiting() && REAL(cuCtxSetCurrent)(handle) == CUDA_SUCCESS) sleep_until_idle(handle);
    monitor_enter();
    // At exit, contexts end without waiting for us.
    if (process_exiting()) break;
  }
}

static void finish_frees(void) {
  for (Block *block; !process_exiting() && (block = deferred_next_finished());) {
    CUcontext handle = context_of(block->place.owner);
    monitor_leave();
    if (handle) REAL(cuCtxSetCurrent)(handle);
    REAL(cuMemFree_v2)(block->key);
    monitor_enter();
    deferred_on_freed(block);
  }
}

static uint64_t synchronise(uint64_t submitted) {
  in_driver = true;
  deferred_on_sync_start();
  uint64_t started_at = now_ms();
  sync_contexts();
  finish_frees();
  if (!process_exiting()) REAL(cuCtxSetCurrent)(NULL);
  in_driver = false;
  quiet_since = now_ms();
  current_wait = (DrainWait){quiet_since, current_wait.sync + 1};
  pace_on_sync(submitted, contexts_count(), started_at, quiet_since);
  turn_report_progress(quiet_since);
  turn_update_gate();
  return AT_ONCE;
}

static bool may_prefetch(void) { return !process_exiting() && !captures_open() && !pauses && !turn_ending(); }

static uint64_t prefetch(void) {
  in_driver = true;
  prefetch_run(may_prefetch);
  in_driver = false;
  quiet_since = now_ms();
  pace_start_slowly(contexts_count(), quiet_since);
  turn_update_gate();
  return AT_ONCE;
}

static uint64_t evict(void) {
  in_driver = true;
  eviction_run();
  in_driver = false;
  monitor_notify();
  return AT_ONCE;
}

static uint64_t quiet_time(Traffic traffic, uint64_t now) {
  if (traffic.inside || traffic.submitted != seen_submitted) quiet_since = now;
  seen_submitted = traffic.submitted;
  return minus(now, max(quiet_since, turn_started_at()));
}

// The traffic is read again once the gate is closed.
static uint64_t end_step(Traffic traffic, uint64_t now) {
  if (traffic.submitted < turn_step_ceiling() && quiet_time(traffic, now) < STEP_QUIET_MS) return now + 1;
  turn_end_step();
  return AT_ONCE;
}

static uint64_t end_turn(Traffic traffic, uint64_t now) {
  if (turn_step_ceiling()) return end_step(traffic, now);
  if (traffic.inside) return now + GATE_POLL_MS;
  if (traffic.submitted != pace_drained()) return synchronise(traffic.submitted);
  turn_release();
  return AT_ONCE;
}

// The idle time counts from the end of the work, not from its submission: the next step often follows a long kernel.
static uint64_t watch_for_idleness(Traffic traffic, uint64_t now) {
  uint64_t tick = max(1, min(turn_idle_ms() / 8, MAX_TICK_MS));
  uint64_t quiet_for = quiet_time(traffic, now);

  if (quiet_for < tick) return now + tick - quiet_for;
  if (traffic.submitted != pace_drained()) return synchronise(traffic.submitted);
  if (quiet_for < turn_idle_ms()) return now + min(tick, turn_idle_ms() - quiet_for);
  turn_begin_ending();
  return AT_ONCE;
}

// Does the next thing that is due, and returns when to look again.
static uint64_t step(void) {
  if (prefetch_pending()) return prefetch();
  if (eviction_due() && !pauses) return evict();
  if (process_exiting() || captures_open() || pauses) return NEVER;
  Traffic traffic = gate_traffic();
  uint64_t now = now_ms();
  if (now >= deferred_due_at()) return synchronise(traffic.submitted);
  if (turn_ending()) return end_turn(traffic, now);
  if (pace_wants_sync()) return synchronise(traffic.submitted);
  return min(turn_returnable() ? watch_for_idleness(traffic, now) : NEVER, deferred_due_at());
}

void drain_serve(void) {
  monitor_enter();
  for (;;) {
    uint64_t next = step();
    if (next != AT_ONCE) monitor_wait(next);
  }
}

void drain_reset(void) {
  in_driver = false;
  pauses = probes = 0;
  current_wait = (DrainWait){0};
  seen_submitted = quiet_since = 0;
}
