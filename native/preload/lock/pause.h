// Stopping the process's work for a moment, whether or not it has a turn. Call outside the monitor and the gate.
#pragma once

#include <stdbool.h>

// Holds new work back, and waits until no call is inside the gate. False, with nothing held, if a stream is capturing:
// the capture would need its launches to end, and would not survive a sync.
bool pause_begin(void);
// Waits for the work that was queued before. The caller has the records locked, which keeps contexts from ending.
void pause_await_idle(void);
void pause_end(void);
