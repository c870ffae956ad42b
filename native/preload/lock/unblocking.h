// A process that drives several GPUs can be told to yield between the launches of a collective, and then its drain
// waits for calls that the gate holds back. While the daemon allows it, such calls go through one at a time.
// Call inside the monitor.
#pragma once

#include <stdbool.h>
#include <stdint.h>

// For a thread that waits at the gate with work: whether it may go although the turn is ending. If not, `again` may be
// lowered to when it should ask next. It leaves the monitor for a moment.
bool unblocking_admits(uint64_t *again);
void unblocking_reset(void);
