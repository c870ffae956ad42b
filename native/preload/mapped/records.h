// What the application has made with cuMemCreate and cuMemMap, which is all that is needed to make it again.
// Everything in mapped/ needs the records locked, and is called outside the monitor, unless it says otherwise.
#pragma once

#include "memory/blocks.h"

// One allocation of the driver's. A large allocation of the application's is several, so that a part of it can leave.
typedef struct {
  CUmemGenericAllocationHandle handle; // the driver's, while the piece is resident
  uint64_t offset, bytes;
  bool resident;
} Piece;

// The driver's answer to cuPointerGetAttribute.
typedef struct {
  CUresult result;
  unsigned width; // of the value, in bytes; 0 until the driver has been asked
  uint64_t value;
} Attribute;

typedef struct Allocation {
  CUmemGenericAllocationHandle handle; // the application's: ours if the memory could move at first, else the driver's
  CUmemAllocationProp properties;
  uint64_t bytes;
  Block *charge;       // its kind is MAPPED as long as the memory can move
  unsigned references; // to the handle; the memory lives until these and its mappings are gone
  struct Mapping *mappings;
  bool has_contents;   // it has been accessible
  uint64_t evicted;    // the bytes of the pieces that are not resident
  char *saved;         // host memory of the same size, in which those pieces have their contents
  Attribute memory_id; // which all its mappings must agree on
  size_t piece_count;
  Piece pieces[];
} Allocation;

#define REMEMBERED_ATTRIBUTES 13

typedef struct Mapping {
  CUdeviceptr address;
  uint64_t bytes, offset;
  Allocation *allocation;
  CUmemAccessDesc *access; // the last that was set for each location
  size_t access_count;
  Attribute attributes[REMEMBERED_ATTRIBUTES];
  struct Mapping *next; // of the same allocation
} Mapping;

// This lock is held across driver calls, and for the whole of a move. Take it before the monitor, never after.
void records_lock(void);
void records_unlock(void);
// Needs no lock.
bool records_have_mappings(void);

static inline bool is_evicted(const Allocation *allocation) { return allocation->evicted > 0; }
static inline bool can_move(const Allocation *allocation) { return allocation->charge->kind == MAPPED; }

// A handle that no driver would give out, and that is never used twice.
CUmemGenericAllocationHandle records_new_handle(void);
bool is_our_handle(CUmemGenericAllocationHandle handle);
// False without the memory to record it.
bool records_add_allocation(Allocation *allocation);
void records_remove_allocation(Allocation *allocation);
// NULL if the handle is not recorded.
Allocation *allocation_of(CUmemGenericAllocationHandle handle);
// Goes through all allocations, newest first. NULL stands for both ends.
Allocation *allocation_before(const Allocation *later);

// NULL without the memory to record it.
Mapping *records_add_mapping(Allocation *allocation, CUdeviceptr address, uint64_t bytes, uint64_t offset);
void records_remove_mapping(Mapping *mapping);
// The first mapping that overlaps the range from `start` up to `end`, or NULL.
Mapping *mapping_within(CUdeviceptr start, CUdeviceptr end);
static inline CUdeviceptr end_of(const Mapping *mapping) { return mapping->address + mapping->bytes; }

#define FOR_EACH_MAPPING(mapping, start, end) \
  for (Mapping *mapping = mapping_within(start, end); mapping; mapping = mapping_within(end_of(mapping), end))

// For a forked child. It needs no lock.
void records_reset(void);
