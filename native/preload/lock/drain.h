// The thread that syncs: to prefetch, to end a turn, to pace the queue, to notice idleness, to finish deferred
// frees and to evict.
#pragma once

#include <stdbool.h>

_Noreturn void drain_serve(void);

// The rest are for inside the monitor.

// Waits for the sync under way, if any. The caller must first have made sure that no other starts.
void drain_await_sync(void);
// No sync runs between these two. For calls that may end a context.
void drain_pause(void);
void drain_unpause(void);
bool drain_paused(void);
void drain_reset(void);
