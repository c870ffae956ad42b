/* Multicast and dma-buf, which this GPU's attributes say it lacks. A driver has these calls whatever its GPUs can do.
 */
#include "driver.h"

#pragma GCC diagnostic ignored "-Wunused-parameter"

#define REFUSED(base, suffix, since, parameters) \
  API(base, suffix, since, parameters) {         \
    ENTER();                                     \
    return CUDA_ERROR_NOT_SUPPORTED;             \
  }

REFUSED(cuMemGetHandleForAddressRange, , 11070,
        (void *handle, CUdeviceptr address, size_t size, CUmemRangeHandleType type, unsigned long long flags))
REFUSED(cuMulticastCreate, , 12010, (CUmemGenericAllocationHandle * group, const CUmulticastObjectProp *properties))
REFUSED(cuMulticastGetGranularity, , 12010,
        (size_t * granularity, const CUmulticastObjectProp *properties, CUmulticastGranularity_flags option))
REFUSED(cuMulticastAddDevice, , 12010, (CUmemGenericAllocationHandle group, CUdevice device))
REFUSED(cuMulticastBindMem, , 12010,
        (CUmemGenericAllocationHandle group, size_t group_offset, CUmemGenericAllocationHandle memory, size_t offset,
         size_t size, unsigned long long flags))
REFUSED(cuMulticastBindMem, _v2, 13010,
        (CUmemGenericAllocationHandle group, CUdevice device, size_t group_offset, CUmemGenericAllocationHandle memory,
         size_t offset, size_t size, unsigned long long flags))
REFUSED(cuMulticastBindAddr, , 12010,
        (CUmemGenericAllocationHandle group, size_t group_offset, CUdeviceptr address, size_t size,
         unsigned long long flags))
REFUSED(cuMulticastBindAddr, _v2, 13010,
        (CUmemGenericAllocationHandle group, CUdevice device, size_t group_offset, CUdeviceptr address, size_t size,
         unsigned long long flags))
REFUSED(cuMulticastUnbind, , 12010,
        (CUmemGenericAllocationHandle group, CUdevice device, size_t group_offset, size_t size))
