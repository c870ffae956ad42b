#include "mapped/records.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "system/sorted_table.h"

// The driver's handles are addresses or small numbers, and no address has these top bits.
#define HANDLE_TAG (UINT64_C(0x6b47) << 48)
#define TAG_MASK (UINT64_C(0xffff) << 48)

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static int cancel_state; // of the thread that has the mutex

static SortedTable allocations, mappings;
static atomic_bool have_mappings;
static uint64_t handles_made;

void records_lock(void) {
  int previous;
  pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &previous);
  pthread_mutex_lock(&mutex);
  cancel_state = previous;
}

void records_unlock(void) {
  int previous = cancel_state;
  pthread_mutex_unlock(&mutex);
  pthread_setcancelstate(previous, NULL);
}

bool records_have_mappings(void) { return have_mappings; }

CUmemGenericAllocationHandle records_new_handle(void) { return HANDLE_TAG | ++handles_made; }
bool is_our_handle(CUmemGenericAllocationHandle handle) { return (handle & TAG_MASK) == HANDLE_TAG; }

bool records_add_allocation(Allocation *allocation) {
  if (!sorted_make_room(&allocations)) return false;
  sorted_insert(&allocations, allocation->handle, allocation);
  return true;
}

void records_remove_allocation(Allocation *allocation) { sorted_remove(&allocations, allocation->handle); }

Allocation *allocation_of(CUmemGenericAllocationHandle handle) { return sorted_get(&allocations, handle); }

Allocation *allocation_before(const Allocation *later) {
  if (later && !later->handle) return NULL;
  return sorted_at_or_below(&allocations, later ? later->handle - 1 : UINT64_MAX);
}

Mapping *records_add_mapping(Allocation *allocation, CUdeviceptr address, uint64_t bytes, uint64_t offset) {
  Mapping *mapping = sorted_make_room(&mappings) ? malloc(sizeof *mapping) : NULL;
  if (!mapping) return NULL;
  *mapping = (Mapping){
      .address = address, .bytes = bytes, .offset = offset, .allocation = allocation, .next = allocation->mappings};
  allocation->mappings = mapping;
  sorted_insert(&mappings, address, mapping);
  have_mappings = true;
  return mapping;
}

void records_remove_mapping(Mapping *mapping) {
  Mapping **link = &mapping->allocation->mappings;
  while (*link != mapping) link = &(*link)->next;
  *link = mapping->next;
  sorted_remove(&mappings, mapping->address);
  have_mappings = mappings.count > 0;
  free(mapping->access);
  free(mapping);
}

Mapping *mapping_within(CUdeviceptr start, CUdeviceptr end) {
  Mapping *mapping = sorted_at_or_below(&mappings, start);
  if (!mapping || end_of(mapping) <= start) mapping = sorted_at_or_above(&mappings, start);
  return mapping && start < end && mapping->address < end ? mapping : NULL;
}

// Another thread of the parent may have been changing the records, so the child drops them without following them.
void records_reset(void) {
  mutex = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
  allocations = mappings = (SortedTable){0};
  have_mappings = false;
}
