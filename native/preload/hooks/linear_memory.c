// Plain, pitched and managed allocations, and the queries about how much there is.
#include "hooks/linear_memory.h"

#include "cuda/driver.h"
#include "hooks/allocating.h"
#include "memory/available.h"
#include "system/config.h"
#include "system/monitor.h"
#include "system/numbers.h"

// What the driver gives on every GPU so far, and a multiple of every texture alignment.
#define PITCH_ALIGNMENT 512

CUresult allocate_converted(Place place, CUdeviceptr *address, size_t bytes) {
  Block *block = block_charge(place, MANAGED, bytes);
  if (block) block->converted = true;
  RETURN_ALLOCATED(block, REAL(cuMemAllocManaged)(address, bytes, CU_MEM_ATTACH_GLOBAL), POINTERS, *address);
}

// Here and below, a call that is bound to fail goes to the driver as it is, so that the error is the driver's own.
CUresult cuMemAllocManaged(CUdeviceptr *address, size_t bytes, unsigned flags) {
  Place place = usable_place();
  if (!place.device || !address || !bytes) return REAL(cuMemAllocManaged)(address, bytes, flags);
  Block *block = block_charge(place, place.device->pages_managed_memory ? MANAGED : FIXED, bytes);
  RETURN_ALLOCATED(block, REAL(cuMemAllocManaged)(address, bytes, flags), POINTERS, *address);
}

CUresult cuMemAlloc_v2(CUdeviceptr *address, size_t bytes) {
  Place place = usable_place();
  if (!place.device || !address || !bytes) return REAL(cuMemAlloc_v2)(address, bytes);
  if (place.device->can_swap) return allocate_converted(place, address, bytes);
  Block *block = block_charge(place, FIXED, bytes);
  RETURN_ALLOCATED(block, REAL(cuMemAlloc_v2)(address, bytes), POINTERS, *address);
}

CUresult cuMemAllocPitch_v2(CUdeviceptr *address, size_t *pitch, size_t width, size_t height, unsigned element) {
  Place place = usable_place();
  if (!place.device || !address || !pitch || !width || !height || (element != 4 && element != 8 && element != 16))
    return REAL(cuMemAllocPitch_v2)(address, pitch, width, height, element);

  size_t row = round_up(width, PITCH_ALIGNMENT);
  if (place.device->can_swap) {
    CUresult result = allocate_converted(place, address, times(row, height));
    if (result == CUDA_SUCCESS) *pitch = row;
    return result;
  }
  Block *block = block_charge(place, FIXED, times(row, height));
  RETURN_ALLOCATED(block, REAL(cuMemAllocPitch_v2)(address, pitch, width, height, element), POINTERS, *address);
}

CUresult cuMemFree_v2(CUdeviceptr address) {
  Block *block = block_take(POINTERS, address);
  return block_settle_free(block, REAL(cuMemFree_v2)(address));
}

CUresult cuMemGetInfo_v2(size_t *available, size_t *total) {
  CUresult result = REAL(cuMemGetInfo_v2)(available, total);
  Device *device = result == CUDA_SUCCESS ? usable_place().device : NULL;
  if (!device) return result;
  if (total && device->declared) *total = device->declared;
  if (available) {
    monitor_enter();
    available_refresh(device);
    *available = available_bytes(device, *available);
    monitor_leave();
  }
  return result;
}

CUresult cuDeviceTotalMem_v2(size_t *total, CUdevice ordinal) {
  CUresult result = REAL(cuDeviceTotalMem_v2)(total, ordinal);
  if (result != CUDA_SUCCESS) return result;
  uint64_t declared = config()->memory;
  if (claims_exist()) {
    monitor_enter();
    const Device *device = device_get(ordinal);
    if (device) declared = device->declared;
    monitor_leave();
  }
  if (declared) *total = declared;
  return result;
}
