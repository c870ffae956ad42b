// cuMemCreate memory, which cannot be swapped. It lives until its handle is released and its last mapping is gone.
#include "cuda/driver.h"
#include "memory/allocation.h"
#include "system/monitor.h"

CUresult cuMemCreate(CUmemGenericAllocationHandle *handle, size_t bytes, const CUmemAllocationProp *properties,
                     unsigned long long flags) {
  Place place = {NULL, NO_OWNER};
  if (properties && properties->location.type == CU_MEM_LOCATION_TYPE_DEVICE) {
    monitor_enter();
    place.device = device_get(properties->location.id);
    monitor_leave();
  }
  Block *block = block_charge(place, FIXED, bytes);
  RETURN_ALLOCATED(block, REAL(cuMemCreate)(handle, bytes, properties, flags), HANDLES, *handle);
}

CUresult cuMemRetainAllocationHandle(CUmemGenericAllocationHandle *handle, void *address) {
  CUresult result = REAL(cuMemRetainAllocationHandle)(handle, address);
  if (result != CUDA_SUCCESS) return result;
  monitor_enter();
  Block *block = block_find(HANDLES, *handle);
  if (block) block->retains++;
  monitor_leave();
  return result;
}

CUresult cuMemRelease(CUmemGenericAllocationHandle handle) {
  monitor_enter();
  Block *block = block_find(HANDLES, handle);
  bool retained = block && block->retains;
  if (retained) block->retains--;
  monitor_leave();
  block = retained ? NULL : block_take(HANDLES, handle);
  return block_settle_free(block, REAL(cuMemRelease)(handle));
}

CUresult cuMemMap(CUdeviceptr address, size_t bytes, size_t offset, CUmemGenericAllocationHandle handle,
                  unsigned long long flags) {
  Block *mapping = block_charge((Place){0}, FIXED, bytes);
  if (mapping) {
    mapping->space = MAPPINGS;
    monitor_enter();
    if ((mapping->mapped = block_find(HANDLES, handle))) mapping->mapped->references++;
    monitor_leave();
  }
  RETURN_ALLOCATED(mapping, REAL(cuMemMap)(address, bytes, offset, handle, flags), MAPPINGS, address);
}

// One call may undo several mappings that lie end to end.
CUresult cuMemUnmap(CUdeviceptr address, size_t bytes) {
  CUresult result = REAL(cuMemUnmap)(address, bytes);
  Block *mapping;
  for (uint64_t done = 0; result == CUDA_SUCCESS && done < bytes && (mapping = block_take(MAPPINGS, address + done));) {
    done += mapping->bytes;
    block_discard(mapping);
  }
  return result;
}
