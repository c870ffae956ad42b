// For the calls that the driver can answer only while the memory that they name is on the GPU.
#pragma once

#include "lock/gate.h"
#include "mapped/records.h"

// The allocation with that handle, or else those that are mapped in the range.
typedef struct {
  CUmemGenericAllocationHandle handle;
  CUdeviceptr start, end;
} Target;

Target by_handle(CUmemGenericAllocationHandle handle);
Target by_range(CUdeviceptr address, uint64_t bytes);
// With the records locked: the first of the target's allocations for which `test` holds, or NULL.
Allocation *target_find(Target target, bool (*test)(const Allocation *allocation));

// Locks the records with the target resident, which takes a turn only if some of it was evicted. If the pass has an
// error, the memory is still missing. Call unlock_resident either way.
GatePass lock_resident(Target target);
void unlock_resident(GatePass pass);
