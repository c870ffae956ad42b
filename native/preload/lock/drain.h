// The thread that syncs: to prefetch, to end a turn, to pace the queue, to notice idleness, to finish deferred
// frees and to evict.
#pragma once

#include <stdbool.h>
#include <stdint.h>

_Noreturn void drain_serve(void);

// The rest are for inside the monitor.

// Waits for the sync under way, if any. The caller must first have made sure that no other starts.
void drain_await_sync(void);
// No sync runs between these two. For calls that may end a context.
void drain_pause(void);
void drain_unpause(void);
bool drain_paused(void);

// What an ending turn is waiting for: one context, or the calls inside the gate.
typedef struct {
  uint64_t began;
  uint64_t sync; // how many syncs had finished by then
} DrainWait;
DrainWait drain_wait(void);
// Whether the caller's own context is seen to have no work left by the deadline. It leaves the monitor meanwhile.
bool drain_finds_caller_idle(uint64_t deadline);

void drain_reset(void);
