#include "lock/pace.h"

#include "system/numbers.h"

#define WINDOW_MS 500
#define FIRST_WINDOW 2
// Each window costs the wake-up of a thread, which this many launches share.
#define MAX_WINDOW 16384
#define MIN_STALL_TIMEOUT_MS 5000
#define MAX_DOUBLINGS 4
#define MAX_STALL_TIMEOUT_MS 300000
// A sync that ends this soon after more work was let through is taken to have been waiting for it.
#define DEPENDENCE_MS 100
// Long enough for a sync to have reached the driver, so that it does not cover what is let through next.
#define NUDGE_MS 20

static struct Pace {
  uint64_t window, min_window;
  uint64_t drained, drained_at;
  uint64_t cost_ms; // of one submission, as the last sync found it
  struct Round {
    bool sync_wanted;
    uint64_t excess, excess_at; // submissions allowed beyond the two windows, and since when
    uint64_t nudged;            // submissions allowed so that a group which the ceiling cut can complete
    uint64_t nudge, nudge_at;   // how many more will be, and when
    uint64_t stall_deadline;    // 0 while no call is held back
    unsigned stalls;            // how often the stall timeout has expired
  } round;
} pace;

uint64_t pace_drained(void) { return pace.drained; }
uint64_t pace_queued_ms(uint64_t submitted) { return times(submitted - pace.drained, pace.cost_ms); }
bool pace_wants_sync(void) { return pace.round.sync_wanted; }

uint64_t pace_ceiling(void) {
  return pace.drained +
         (pace.round.sync_wanted ? 2 * pace.window + pace.round.excess + pace.round.nudged : pace.window);
}

// Slow kernels look like stuck ones. Unless the timeout grows with the queue, they are queued faster than they run.
static uint64_t stall_timeout(uint64_t queued) {
  uint64_t at_least = (uint64_t)MIN_STALL_TIMEOUT_MS << min(pace.round.stalls, MAX_DOUBLINGS);
  return min(max(times(2 * queued, pace.cost_ms), at_least), MAX_STALL_TIMEOUT_MS);
}

uint64_t pace_delay(uint64_t submitted, uint64_t now) {
  uint64_t queued = submitted - pace.drained;
  if (queued >= pace.window) pace.round.sync_wanted = true;
  if (submitted < pace_ceiling()) return 0;
  if (pace.round.nudge) {
    if (now < pace.round.nudge_at) return pace.round.nudge_at;
    pace.round.nudged += pace.round.nudge;
    pace.round.nudge = 0;
    if (submitted < pace_ceiling()) return 0;
  }
  if (!pace.round.stall_deadline) pace.round.stall_deadline = now + stall_timeout(queued);
  if (now < pace.round.stall_deadline) return pace.round.stall_deadline;

  // The queued work may be waiting for this very call, as a persistent kernel does, and then the sync never ends.
  // Doubling the excess each time brings such a program back to speed.
  pace.round = (struct Round){
      .sync_wanted = true, .excess = 2 * (queued - pace.window), .excess_at = now, .stalls = pace.round.stalls + 1};
  return 0;
}

// The ceiling may fall inside a collective, whose first launches do not finish until the others have been made.
void pace_on_context_sync(unsigned contexts, uint64_t now) {
  pace.round.nudge = max(minus(contexts, 1), pace.min_window);
  pace.round.nudge_at = now + NUDGE_MS;
}

void pace_on_sync(uint64_t submitted, unsigned contexts, uint64_t started_at, uint64_t now) {
  uint64_t finished = submitted - pace.drained;
  bool dependent = pace.round.excess && now - pace.round.excess_at < DEPENDENCE_MS;
  if (dependent) pace.min_window = min(2 * pace.window + pace.round.excess, MAX_WINDOW);
  if (finished) {
    uint64_t at_this_rate = finished * WINDOW_MS / max(minus(now, pace.drained_at), 1);
    uint64_t grown = finished >= pace.window ? min(2 * pace.window, MAX_WINDOW) : pace.window;
    // A collective needs a launch on each of its GPUs before any of them finishes.
    pace.window = max(min(at_this_rate, grown), max(pace.min_window, max(contexts, 1)));
    pace.cost_ms = dependent ? 0 : (now - started_at) / finished;
  }
  pace.drained = submitted;
  pace.drained_at = now;
  pace.round = (struct Round){0};
}

void pace_start_slowly(unsigned contexts, uint64_t now) {
  pace.window = max(max(FIRST_WINDOW, contexts), pace.min_window);
  pace.drained_at = now;
}

void pace_reset(void) { pace = (struct Pace){0}; }
