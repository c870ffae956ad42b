#include "lock/turn.h"

#include <inttypes.h>

#include "cuda/captures.h"
#include "cuda/contexts.h"
#include "daemon/link.h"
#include "daemon/presence.h"
#include "lock/gate.h"
#include "lock/pace.h"
#include "mapped/residency.h"
#include "memory/accounting.h"
#include "memory/prefetch.h"
#include "memory/prefetch_order.h"
#include "system/lifecycle.h"
#include "system/monitor.h"
#include "system/numbers.h"

#define PROGRESS_EVERY_MS 1000

static struct Turn {
  enum { OUT, HELD, ENDING } phase;
  bool numbered; // the daemon gave this turn its number, on the present connection
  bool asked;    // an acquire or resume has no answer yet
  uint64_t number, idle_ms, started_at;
  uint64_t count; // of turns so far; the daemon's numbers start again when it does
  uint64_t drained_before, reported_at;
  uint64_t ending_since, step_ceiling, unblocks_until;
  unsigned waiters;
} turn;

// An exiting process drains no more, so it keeps its turn until the connection closes.
bool turn_open(void) { return turn.phase == HELD || (turn.phase == ENDING && (captures_open() || process_exiting())); }

bool turn_ending(void) { return turn.phase == ENDING; }
bool turn_returnable(void) { return turn.phase == HELD && turn.numbered; }
uint64_t turn_started_at(void) { return turn.started_at; }
uint64_t turn_idle_ms(void) { return turn.idle_ms; }
uint64_t turn_ending_since(void) { return turn.ending_since; }
uint64_t turn_step_ceiling(void) { return turn.step_ceiling; }
uint64_t turn_unblocks_until(void) { return turn_ending() ? turn.unblocks_until : 0; }
bool turn_awaits_answer(void) { return turn.asked; }

// Only a sync can tell how much is still queued.
bool turn_can_pace(void) { return threads_running() && !process_exiting() && !captures_open(); }

uint64_t turn_gate_ceiling(void) {
  if (prefetch_pending() || !residency_complete() || gate_pause() != NOT_PAUSED) return 0;
  if (!turn_open()) return turn.step_ceiling;
  return turn_can_pace() ? pace_ceiling() : UINT64_MAX;
}

void turn_update_gate(void) {
  gate_set_ceiling(turn_gate_ceiling());
  monitor_notify();
}

void turn_on_capture_end(void) {
  // One launch of the new graph may cost as much as all the launches that it holds.
  pace_start_slowly(contexts_count(), now_ms());
  turn_update_gate();
}

// The waiters are let in here and not when they wake, so that a yield right behind the grant cannot starve them.
static void begin(uint64_t step_calls) {
  turn.phase = step_calls ? ENDING : HELD;
  turn.step_ceiling = step_calls ? plus(gate_traffic().submitted, step_calls) : 0;
  turn.unblocks_until = 0;
  turn.started_at = turn.ending_since = now_ms();
  turn.reported_at = turn.started_at;
  turn.drained_before = pace_drained();
  turn.count++;
  gate_admit(turn.waiters);
  turn.waiters = 0;
  pace_start_slowly(contexts_count(), turn.started_at);
  turn_update_gate();
}

static void ask(const char *verb) {
  if (turn.asked || !daemon_connection()) return;
  turn.asked = true;
  link_send("%s", verb);
}

static void await(bool reopening_suffices, Exemption admits) {
  turn.waiters++;
  for (uint64_t count = turn.count; turn.count == count;) {
    uint64_t again = NEVER;
    // A grant may come while `admits` is outside the monitor, and then it has let the caller in.
    bool exempt = admits && admits(&again);
    if (turn.count != count) return;
    if (exempt || (reopening_suffices && turn_open())) {
      turn.waiters--;
      gate_admit(1);
      return;
    }
    if (daemon_given_up()) {
      begin(0);
      return;
    }
    ask("acquire");
    monitor_wait(again);
  }
}

void turn_await_open(void) { await(true, NULL); }
void turn_await_open_unless(Exemption admits) { await(true, admits); }
void turn_await_next(void) { await(false, NULL); }

void turn_begin_ending(void) {
  turn.phase = ENDING;
  turn.ending_since = now_ms();
  turn_update_gate();
}

void turn_end_step(void) {
  turn.step_ceiling = 0;
  turn_update_gate();
}

void turn_report_progress(uint64_t now) {
  if (!turn_returnable() || now < turn.reported_at + PROGRESS_EVERY_MS) return;
  turn.reported_at = now;
  link_send("progress turn=%" PRIu64 " work=%" PRIu64, turn.number, pace_drained() - turn.drained_before);
}

void turn_release(void) {
  if (turn.numbered) link_send("release turn=%" PRIu64, turn.number);
  turn.phase = OUT;
  turn.numbered = false;
  prefetch_order_on_turn_end();
  // The daemon takes a grant to have brought everything back.
  if (!residency_complete()) accounting_report_evictions();
}

void turn_on_grant(uint64_t number, uint64_t idle_ms, bool prefetch, uint64_t calls) {
  // Work that is still running may be waiting for the calls that a prefetch would hold back.
  if (prefetch && turn.phase == OUT) prefetch_request();
  turn.asked = false;
  turn.numbered = true;
  turn.number = number;
  turn.idle_ms = idle_ms;
  begin(calls);
}

void turn_on_yield(uint64_t number) {
  if (turn_returnable() && number == turn.number) turn_begin_ending();
}

void turn_on_unblock(uint64_t number, uint64_t ms) {
  if (!turn_ending() || !turn.numbered || number != turn.number) return;
  turn.unblocks_until = plus(now_ms(), ms);
  monitor_notify();
}

// Without a turn there is nothing to resume: waiting threads send their own acquire when they wake.
void turn_on_connect(void) {
  if (turn.phase != OUT) ask("resume");
}

void turn_on_disconnect(void) { turn.asked = turn.numbered = false; }

void turn_reset(void) { turn = (struct Turn){0}; }
