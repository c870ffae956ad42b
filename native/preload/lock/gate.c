#include "lock/gate.h"

#include <stdatomic.h>

#include "cuda/contexts.h"
#include "upcalls.h"

// Both counts share a word, so that one addition moves a call from the first to the second.
#define INSIDE_BITS 20
#define ONE_SUBMITTED (UINT64_C(1) << INSIDE_BITS)

// A call adds itself to `traffic` and then reads `ceiling`; closing writes `ceiling` and then reads `traffic`. Both are
// sequentially consistent, so either the call sees the gate closed or the drain sees the call.
static _Atomic uint64_t traffic;
static _Atomic uint64_t ceiling; // calls pass while fewer than this many have been submitted

static GatePause pause_state;

static _Thread_local bool thread_inside;

Traffic gate_traffic(void) {
  uint64_t word = traffic;
  return (Traffic){.inside = (unsigned)(word % ONE_SUBMITTED), .submitted = word >> INSIDE_BITS};
}

uint64_t gate_ceiling(void) { return ceiling; }
void gate_set_ceiling(uint64_t submissions) { ceiling = submissions; }

GatePause gate_pause(void) { return pause_state; }
void gate_set_pause(GatePause next) { pause_state = next; }

void gate_admit(unsigned calls) { traffic += calls; }
void gate_step_out(void) { traffic--; }

__attribute__((cold, noinline)) static GatePass enter_slowly(void) {
  gate_step_out();
  return (GatePass){true, wait_at_gate(FOR_WORK)};
}

GatePass gate_enter(void) {
  // A driver may call its own exports. Holding such a call back would keep the outer one from ever draining.
  if (thread_inside || !current_place()) return (GatePass){0};
  thread_inside = true;
  uint64_t submitted = atomic_fetch_add(&traffic, 1) >> INSIDE_BITS;
  return submitted < ceiling ? (GatePass){.entered = true} : enter_slowly();
}

GatePass gate_enter_for_room(void) {
  if (thread_inside) return (GatePass){0};
  thread_inside = true;
  return (GatePass){true, wait_at_gate(FOR_ROOM)};
}

void gate_leave(GatePass pass) {
  if (!pass.entered) return;
  traffic += ONE_SUBMITTED - 1;
  thread_inside = false;
}

void gate_reset(void) {
  traffic = 0;
  ceiling = 0;
  pause_state = NOT_PAUSED;
}
