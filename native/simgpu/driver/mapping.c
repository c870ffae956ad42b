/* Virtual memory management, which this GPU's attributes say it lacks. A driver has these calls whatever its GPUs can
 * do, and PyTorch insists on finding them. */
#include "driver.h"

#pragma GCC diagnostic ignored "-Wunused-parameter"

#define REFUSED(name, since, parameters) \
  API(name, , since, parameters) {       \
    ENTER();                             \
    return CUDA_ERROR_NOT_SUPPORTED;     \
  }

REFUSED(cuMemAddressReserve, 10020,
        (CUdeviceptr * address, size_t size, size_t alignment, CUdeviceptr wanted, unsigned long long flags))
REFUSED(cuMemAddressFree, 10020, (CUdeviceptr address, size_t size))
REFUSED(cuMemMap, 10020,
        (CUdeviceptr address, size_t size, size_t offset, CUmemGenericAllocationHandle handle,
         unsigned long long flags))
REFUSED(cuMemUnmap, 10020, (CUdeviceptr address, size_t size))
REFUSED(cuMemSetAccess, 10020, (CUdeviceptr address, size_t size, const CUmemAccessDesc *access, size_t count))
REFUSED(cuMemRetainAllocationHandle, 11000, (CUmemGenericAllocationHandle * handle, void *address))
REFUSED(cuMemGetAllocationPropertiesFromHandle, 10020,
        (CUmemAllocationProp * properties, CUmemGenericAllocationHandle handle))
REFUSED(cuMemExportToShareableHandle, 10020,
        (void *shareable, CUmemGenericAllocationHandle handle, CUmemAllocationHandleType type,
         unsigned long long flags))
REFUSED(cuMemImportFromShareableHandle, 10020,
        (CUmemGenericAllocationHandle * handle, void *shareable, CUmemAllocationHandleType type))
