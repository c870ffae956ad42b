// The gate's slow path: how a call waits for a turn, for room in the queue, for the prefetch and for evicted memory.
// wait_at_gate and wait_for_room are declared in upcalls.h.
#pragma once

#include "cuda_api.h"

// Inside the monitor, for a thread inside the gate: steps out, and comes back in with the next turn. After an error,
// the call must not reach the driver.
CUresult wait_for_next_turn(void);
