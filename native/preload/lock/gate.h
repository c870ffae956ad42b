// Every launch, copy and fill goes through the gate on its way to the driver. With the lock held, that costs two atomic
// additions.
#pragma once

#include <stdbool.h>
#include <stdint.h>

// Outside the monitor. Waits until work may go. Pass the result to gate_leave after the driver call.
bool gate_enter(void);
void gate_leave(bool entered);

typedef struct {
  unsigned inside;    // calls that have entered and not left
  uint64_t submitted; // calls that have left, ever; a sync that starts now covers them all
} Traffic;

Traffic gate_traffic(void);

// The rest are for inside the monitor.

// Counts calls as inside, on behalf of their threads.
void gate_admit(unsigned calls);
// Stops counting the caller as inside, without counting a submission.
void gate_step_out(void);
// Calls go straight through while fewer than this many have been submitted, so 0 closes the gate.
uint64_t gate_ceiling(void);
void gate_set_ceiling(uint64_t submissions);
void gate_reset(void);
