// Every call that goes up the layers of README.md. All other calls go down, or sideways without forming a cycle.
// test/preload/layers.test.ts reads the lines with an arrow, which name the calling file and what it may call.
#pragma once

#include "cuda/devices.h"

// cuda/devices.c -> session_start
// The library does nothing until the process uses a GPU, and any hook may be the first to find one. This starts the
// two threads and registers the fork and exit handlers, once. Call inside the monitor.
void session_start(void);

// cuda/contexts.c -> accounting_set_contexts
// The daemon must learn of every context, since each takes GPU memory. A context that no hook saw being created is
// found by current_place, in the middle of any call. Call inside the monitor.
void accounting_set_contexts(Device *device, unsigned contexts);

// memory/deferred.c -> drain_in_driver
// An allocation that does not fit waits for the deferred frees, which the drain thread makes after its next sync. This
// tells the allocation whether that thread is still at it.
bool drain_in_driver(void);

// lock/gate.c -> wait_at_gate
// The turn opens and closes the gate, and a call that finds the gate closed has to ask for a turn. This is that slow
// path. Call outside the monitor; it returns with the caller counted as inside the gate.
typedef enum { FOR_WORK, FOR_ROOM } GatePurpose;
CUresult wait_at_gate(GatePurpose purpose);

// memory/allocation.c -> wait_for_room
// The daemon makes room for unswappable memory as it does for work: by granting a turn. The room stays once the turn is
// over. Call outside the monitor.
void wait_for_room(void);

// lookup/table.c -> cuGetProcAddress cuGetProcAddress_v2
// The table holds the address of every export, including the two that search it. It never calls them, and
// cuda/driver.h declares them.
