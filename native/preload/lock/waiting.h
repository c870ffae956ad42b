// The gate's slow path: how a call waits for a turn, for room in the queue and for the prefetch.
// wait_at_gate is declared in upcalls.h.
#pragma once

// Inside the monitor, for a thread inside the gate: steps out, and comes back in with the next turn.
void wait_for_next_turn(void);
