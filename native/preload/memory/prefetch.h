// Bringing converted memory back to the GPU in bulk at the start of a turn, which is faster than faulting it in.
// It is only ever a hint: whatever is left out, or fails, comes by page faults. Call inside the monitor.
#pragma once

#include "memory/blocks.h"

// For a grant that finds all earlier work drained. Work is held back from here until the prefetch is over.
void prefetch_request(void);
bool prefetch_pending(void);
// Whether the driver may be moving the block now, in which case it must not be freed.
bool prefetch_moves(const Block *block);

// For the drain thread, which keeps contexts from ending and captures from beginning. It leaves the monitor for the
// driver's calls, and asks `may_continue` before each batch.
void prefetch_run(bool (*may_continue)(void));
void prefetch_reset(void);
