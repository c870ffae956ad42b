// Bounds queued work, so that a drain takes about a second. After each window of submissions the drain thread syncs,
// and a second window may be queued meanwhile, which keeps the GPU fed. The window follows the measured rate.
// Call inside the monitor; times are in milliseconds.
#pragma once

#include <stdbool.h>
#include <stdint.h>

// Once this many calls have been submitted, each further call must ask pace_delay.
uint64_t pace_ceiling(void);
// 0 if another call may go now, else the time at which to ask again.
uint64_t pace_delay(uint64_t submitted, uint64_t now);

bool pace_wants_sync(void);
// Reports that the sync is about to wait for one of the contexts.
void pace_on_context_sync(unsigned contexts, uint64_t now);
// Reports a finished sync, and how many submissions it covered.
void pace_on_sync(uint64_t submitted, unsigned contexts, uint64_t started_at, uint64_t now);
// How many submissions are known to have finished.
uint64_t pace_drained(void);
// How long the rest of these submissions should take, at the last measured rate.
uint64_t pace_queued_ms(uint64_t submitted);

// Shrinks the window, for when the measured rate says nothing about the work to come.
void pace_start_slowly(unsigned contexts, uint64_t now);
void pace_reset(void);
