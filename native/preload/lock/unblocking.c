#include "lock/unblocking.h"

#include "lock/drain.h"
#include "lock/gate.h"
#include "lock/pace.h"
#include "lock/turn.h"
#include "system/monitor.h"
#include "system/numbers.h"

// A wait of the drain that has lasted this long may be for a call that is held back.
#define FIRST_PATIENCE_MS 20
#define MAX_SETTLE_MS 20
// How far a wait must exceed what the queued work should take before calls go to GPUs that are not known to be idle.
#define OVERDUE_MS 1000
#define MAX_DOUBLINGS 16

static struct Stop {
  uint64_t until; // tells one stop from the next
  uint64_t patience_ms;
  uint64_t first_sync;
  struct Help {
    uint64_t wait_began, sync; // the wait of the drain that calls last went through for
    uint64_t last_at;
    unsigned blind_calls;
  } help;
} stop;

// After the first sync, only single calls are waited for. Such a call may merely have been slow, and without more
// patience, GPUs that have nothing to do with each other would go on in turns.
static void follow(DrainWait wait) {
  if (stop.until != turn_unblocks_until())
    stop = (struct Stop){.until = turn_unblocks_until(), .patience_ms = FIRST_PATIENCE_MS, .first_sync = wait.sync};
  if (!stop.help.last_at || stop.help.wait_began == wait.began) return;
  if (stop.help.sync > stop.first_sync)
    stop.patience_ms = max(stop.patience_ms, minus(wait.began, stop.help.wait_began) * 3 / 2);
  stop.help = (struct Help){0};
}

// A collective ends on all of its GPUs together, so the drain gets a moment to notice. That moment grows with each
// sync in which too much went through.
static void let_drain_notice(DrainWait wait) {
  uint64_t until = now_ms() + min(minus(wait.sync, stop.first_sync), MAX_SETTLE_MS);
  while (now_ms() < until) monitor_wait(until);
}

// One thread may have more calls for a GPU that waits before it comes to the next GPU, and an old driver cannot say
// which are idle. These calls lengthen a drain that is merely slow, so they become rare quickly.
static bool is_overdue(DrainWait wait, uint64_t now) {
  uint64_t expected = times(2, pace_queued_ms(gate_traffic().submitted));
  uint64_t pause = (uint64_t)FIRST_PATIENCE_MS << min(stop.help.blind_calls, MAX_DOUBLINGS);
  return now >= plus(wait.began + OVERDUE_MS, expected) && now >= stop.help.last_at + pause;
}

bool unblocking_admits(uint64_t *again) {
  if (now_ms() >= turn_unblocks_until()) return false;
  *again = now_ms() + GATE_POLL_MS;
  DrainWait wait = drain_wait();
  follow(wait);
  if (now_ms() < wait.began + stop.patience_ms) return false;

  bool idle = drain_finds_caller_idle(now_ms() + GATE_POLL_MS);
  if (idle) let_drain_notice(wait);
  uint64_t now = now_ms();
  if (now >= turn_unblocks_until() || drain_wait().began != wait.began || !(idle || is_overdue(wait, now)))
    return false;
  stop.help = (struct Help){wait.began, wait.sync, now, stop.help.blind_calls + !idle};
  return true;
}

void unblocking_reset(void) { stop = (struct Stop){0}; }
