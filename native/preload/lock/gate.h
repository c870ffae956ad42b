// Every launch, copy and fill goes through the gate on its way to the driver. With the lock held, that costs two atomic
// additions.
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "cuda_api.h"

// Leaving the gate wakes nobody, which keeps it cheap, so the last call out is polled for.
#define GATE_POLL_MS 2

typedef struct {
  bool entered;
  CUresult error; // if evicted memory could not be restored; the call must then fail without reaching the driver
} GatePass;

// Outside the monitor. Waits until work may go. Pass the result to gate_leave after the driver call.
GatePass gate_enter(void);
// The same for a call that needs room on the GPU, which comes with a turn. It needs no context.
GatePass gate_enter_for_room(void);
void gate_leave(GatePass pass);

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
// While PAUSING, new calls wait outside. While PAUSED, so do those that a grant has let in since.
typedef enum { NOT_PAUSED, PAUSING, PAUSED } GatePause;
GatePause gate_pause(void);
void gate_set_pause(GatePause next);
void gate_reset(void);
