// Stopping the process's work for a moment, whether or not it has a turn. Call outside the monitor and the gate.
// Running work may be waiting for a call that the pause holds back, so both waits give up at a deadline.
#pragma once

#include <stdbool.h>
#include <stdint.h>

// Holds new work back, and waits until no call is inside the gate. False, with nothing held, at the deadline or if a
// stream is capturing: the capture would need its launches to end, and would not survive a sync.
bool pause_begin(uint64_t deadline);
// Waits for the work that was queued before. The caller has the records locked, which keeps contexts from ending.
bool pause_await_idle(uint64_t deadline);
void pause_end(void);
