// Moving mapped memory to host RAM and back. A piece leaves the GPU only after its contents are safe on the host, and
// its host copy goes only after it is mapped again, so a failure at any step loses nothing.
#pragma once

#include "mapped/records.h"

typedef enum { EVICTED, NO_HEADROOM, INTERRUPTED, DRIVER_FAILED } EvictionOutcome;

// Inside the monitor, without the lock. False while any piece is off its GPU or about to be: no work may start then.
bool residency_complete(void);

// Evicts pieces until at most `resident` bytes are left on the GPU. It calls `may_continue` inside the monitor before
// each piece, and that must be false if any work may be running.
EvictionOutcome residency_evict(Device *device, uint64_t resident, bool (*may_continue)(void));
// Brings back everything, on all GPUs. If there is no room for all of it, it takes none.
CUresult residency_restore(void);
// Evicts the whole allocation, so that it comes back as one piece. No work may be running if it has contents.
EvictionOutcome residency_join(Allocation *allocation);
// For an allocation that is being freed.
void residency_forget(Allocation *allocation);

void residency_reset(void);
