// Memory that another process made with cuMemCreate. It stays on the GPU, and counts toward its maker's limit alone.
#include <stdlib.h>

#include "cuda/driver.h"
#include "mapped/lifetime.h"
#include "memory/allocation.h"
#include "system/monitor.h"

static void record(CUmemGenericAllocationHandle handle, const CUmemAllocationProp *properties) {
  Allocation *allocation = allocation_plan(properties, UINT64_MAX, 0);
  if (!allocation) return;
  allocation->handle = allocation->pieces[0].handle = handle;
  allocation->pieces[0].resident = true;
  allocation->charge = block_charge((Place){0}, IMPORTED, 0);
  if (allocation->charge && records_add_allocation(allocation)) {
    monitor_enter();
    if (properties->location.type == CU_MEM_LOCATION_TYPE_DEVICE)
      allocation->charge->place.device = device_get(properties->location.id);
    monitor_leave();
    return;
  }
  block_discard(allocation->charge);
  free(allocation);
}

// A handle that cannot be recorded, such as a multicast object's, works all the same.
CUresult cuMemImportFromShareableHandle(CUmemGenericAllocationHandle *handle, void *shareable,
                                        CUmemAllocationHandleType type) {
  CUresult result = REAL(cuMemImportFromShareableHandle)(handle, shareable, type);
  if (result != CUDA_SUCCESS) return result;
  CUmemAllocationProp properties;
  records_lock();
  Allocation *known = allocation_of(*handle);
  if (known) {
    // Each record keeps one reference of the driver's, and counts the application's by itself.
    known->references++;
    REAL(cuMemRelease)(*handle);
  } else if (REAL(cuMemGetAllocationPropertiesFromHandle)(&properties, *handle) == CUDA_SUCCESS) {
    record(*handle, &properties);
  }
  records_unlock();
  return CUDA_SUCCESS;
}
