// The beginning and end of an allocation, and its charge against the limit.
#pragma once

#include "mapped/records.h"

// These two need no lock, and leave `charge` to the caller. They return NULL without the memory for the record.
// The allocation can move if it has a `piece_bytes`; with 0 it is one piece, under the driver's own handle.
Allocation *allocation_plan(const CUmemAllocationProp *properties, uint64_t bytes, uint64_t piece_bytes);
// How large the pieces of such an allocation should be, or 0 if it must stay where it is.
uint64_t piece_size_for(const CUmemAllocationProp *properties, uint64_t bytes);

// Makes every piece and records the allocation, or does neither.
CUresult allocation_create(Allocation *allocation, unsigned long long flags);
// Frees it if neither a handle nor a mapping is left.
void allocation_collect(Allocation *allocation);
// Counts it as unswappable from now on. It must be resident.
void allocation_pin(Allocation *allocation);
