// Mapping, access and unmapping. To the driver, evicted memory is an empty range and each piece is a mapping, so what
// it would refuse for the application's own mappings is refused here.
#include "cuda/driver.h"
#include "hooks/resident.h"
#include "mapped/lifetime.h"
#include "mapped/pieces.h"
#include "memory/accounting.h"
#include "system/monitor.h"
#include "system/numbers.h"

// The driver does not say how large an imported allocation is, so it counts as far as it has been mapped.
static void count_imported(Block *charge, uint64_t bytes) {
  monitor_enter();
  if (charge->place.device) accounting_add_imported(charge->place.device, minus(bytes, charge->bytes));
  charge->bytes = max(charge->bytes, bytes);
  monitor_leave();
}

static CUresult map(Target range, uint64_t offset, CUmemGenericAllocationHandle handle, unsigned long long flags) {
  uint64_t bytes = range.end - range.start;
  Allocation *allocation = allocation_of(handle);
  if (mapping_within(range.start, range.end)) return CUDA_ERROR_INVALID_VALUE;
  if (!allocation && !is_our_handle(handle)) return REAL(cuMemMap)(range.start, bytes, offset, handle, flags);
  if (!allocation || !allocation->references || !bytes || plus(offset, bytes) > allocation->bytes)
    return CUDA_ERROR_INVALID_VALUE;
  // cuda.h allows no offset, and the driver would not see one that falls between two pieces.
  if (offset && allocation->piece_count > 1) return CUDA_ERROR_NOT_SUPPORTED;

  Mapping *mapping = records_add_mapping(allocation, range.start, bytes, offset);
  if (!mapping) return CUDA_ERROR_OUT_OF_MEMORY;
  CUresult result = mapping_map_pieces(mapping, flags);
  if (result != CUDA_SUCCESS)
    records_remove_mapping(mapping);
  else if (allocation->charge->kind == IMPORTED)
    count_imported(allocation->charge, offset + bytes);
  return result;
}

CUresult cuMemMap(CUdeviceptr address, size_t bytes, size_t offset, CUmemGenericAllocationHandle handle,
                  unsigned long long flags) {
  GatePass pass = lock_resident(by_handle(handle));
  CUresult result = pass.error ? pass.error : map(by_range(address, bytes), offset, handle, flags);
  unlock_resident(pass);
  return result;
}

static bool cuts_a_mapping(Target range) {
  FOR_EACH_MAPPING(mapping, range.start, range.end) {
    if (can_move(mapping->allocation) && (mapping->address < range.start || end_of(mapping) > range.end)) return true;
  }
  return false;
}

static CUresult set_access(Target range, const CUmemAccessDesc *access, size_t count) {
  if (cuts_a_mapping(range)) return CUDA_ERROR_INVALID_VALUE;
  FOR_EACH_MAPPING(mapping, range.start, range.end) {
    if (!mapping_expect_access(mapping, count)) return CUDA_ERROR_OUT_OF_MEMORY;
  }
  CUresult result = REAL(cuMemSetAccess)(range.start, range.end - range.start, access, count);
  if (result != CUDA_SUCCESS) return result;
  FOR_EACH_MAPPING(mapping, range.start, range.end) { mapping_record_access(mapping, access, count); }
  return CUDA_SUCCESS;
}

CUresult cuMemSetAccess(CUdeviceptr address, size_t bytes, const CUmemAccessDesc *access, size_t count) {
  if (!access || !count) return REAL(cuMemSetAccess)(address, bytes, access, count);
  Target range = by_range(address, bytes);
  GatePass pass = lock_resident(range);
  CUresult result = pass.error ? pass.error : set_access(range, access, count);
  unlock_resident(pass);
  return result;
}

// True if the range is recorded mappings from end to end.
static bool is_whole_mappings(Target range) {
  CUdeviceptr reached = range.start;
  FOR_EACH_MAPPING(mapping, range.start, range.end) {
    if (mapping->address != reached) return false;
    reached = end_of(mapping);
  }
  return reached == range.end && reached > range.start;
}

static void forget(Mapping *mapping) {
  Allocation *allocation = mapping->allocation;
  records_remove_mapping(mapping);
  allocation_collect(allocation);
}

static CUresult unmap_one_by_one(Target range) {
  for (Mapping *mapping; (mapping = mapping_within(range.start, range.end));) {
    CUresult result = mapping_unmap_pieces(mapping);
    if (result != CUDA_SUCCESS) return result;
    forget(mapping);
  }
  return CUDA_SUCCESS;
}

static CUresult unmap_at_once(Target range) {
  GatePass pass = lock_resident(range);
  CUresult result = pass.error ? pass.error : REAL(cuMemUnmap)(range.start, range.end - range.start);
  for (Mapping *mapping; result == CUDA_SUCCESS && (mapping = mapping_within(range.start, range.end));) forget(mapping);
  unlock_resident(pass);
  return result;
}

// Freeing evicted memory does not bring it back first. Only a range that we cannot judge is left to the driver.
CUresult cuMemUnmap(CUdeviceptr address, size_t bytes) {
  Target range = by_range(address, bytes);
  records_lock();
  bool cuts = cuts_a_mapping(range), by_parts = !cuts && target_find(range, is_evicted) && is_whole_mappings(range);
  CUresult result = by_parts ? unmap_one_by_one(range) : CUDA_ERROR_INVALID_VALUE;
  records_unlock();
  return cuts || by_parts ? result : unmap_at_once(range);
}

// The addresses of evicted memory must stay reserved for its return.
CUresult cuMemAddressFree(CUdeviceptr address, size_t bytes) {
  records_lock();
  CUresult result = target_find(by_range(address, bytes), is_evicted) ? CUDA_ERROR_INVALID_VALUE
                                                                      : REAL(cuMemAddressFree)(address, bytes);
  records_unlock();
  return result;
}
