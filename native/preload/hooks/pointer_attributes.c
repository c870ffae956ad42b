// What the application is told about a pointer. It asked for device memory, so a converted pointer is described as
// that: DLPack and others label managed pointers, and their consumers refuse them. Attributes that promise an ability
// which managed memory lacks, such as IPC and GPUDirect RDMA, keep the driver's answer.
#include "cuda/driver.h"
#include "hooks/mapped_queries.h"
#include "memory/deferred.h"
#include "memory/pools.h"
#include "system/log.h"
#include "system/monitor.h"

// What a converted allocation stands in for.
typedef struct {
  const Device *device; // NULL if the address is not in converted memory
  CUmemoryPool pool;
} Origin;

static Origin origin_of(CUdeviceptr address) {
  unsigned managed = 0;
  CUdeviceptr start;
  if (REAL(cuPointerGetAttribute)(&managed, CU_POINTER_ATTRIBUTE_IS_MANAGED, address) != CUDA_SUCCESS || !managed ||
      REAL(cuPointerGetAttribute)(&start, CU_POINTER_ATTRIBUTE_RANGE_START_ADDR, address) != CUDA_SUCCESS)
    return (Origin){0};
  monitor_enter();
  const Block *block = block_find(POINTERS, start);
  // After cuMemFreeAsync a pointer stays valid until its stream gets there.
  if (!block) block = deferred_find(start);
  Origin origin = {0};
  if (block && block->converted) origin.device = block->place.device;
  // On a GPU without pools, the device's own address stands in for a pool's handle.
  if (origin.device && block->pool && block->pool->handle != (CUmemoryPool)block->place.device)
    origin.pool = block->pool->handle;
  monitor_leave();
  return origin;
}

static bool reveals_conversion(CUpointer_attribute attribute) {
  return attribute == CU_POINTER_ATTRIBUTE_IS_MANAGED || attribute == CU_POINTER_ATTRIBUTE_MEMORY_TYPE ||
         attribute == CU_POINTER_ATTRIBUTE_HOST_POINTER || attribute == CU_POINTER_ATTRIBUTE_DEVICE_ORDINAL ||
         attribute == CU_POINTER_ATTRIBUTE_MEMPOOL_HANDLE;
}

static void describe_as_device_memory(void *value, CUpointer_attribute attribute, Origin origin) {
  // cuda.h gives the flag no type, and callers pass both bool and int. The driver's 1 is in the first byte of either.
  if (attribute == CU_POINTER_ATTRIBUTE_IS_MANAGED) *(unsigned char *)value = 0;
  if (attribute == CU_POINTER_ATTRIBUTE_MEMORY_TYPE) *(unsigned *)value = CU_MEMORYTYPE_DEVICE;
  if (attribute == CU_POINTER_ATTRIBUTE_HOST_POINTER) *(void **)value = NULL;
  if (attribute == CU_POINTER_ATTRIBUTE_DEVICE_ORDINAL) *(int *)value = origin.device->ordinal;
  if (attribute == CU_POINTER_ATTRIBUTE_MEMPOOL_HANDLE) *(CUmemoryPool *)value = origin.pool;
}

CUresult cuPointerGetAttribute(void *value, CUpointer_attribute attribute, CUdeviceptr address) {
  CUresult result;
  if (mapped_attribute(&result, value, attribute, address)) return result;
  Origin origin = value && reveals_conversion(attribute) ? origin_of(address) : (Origin){0};
  if (origin.device && attribute == CU_POINTER_ATTRIBUTE_HOST_POINTER) return CUDA_ERROR_INVALID_VALUE;
  result = REAL(cuPointerGetAttribute)(value, attribute, address);
  if (origin.device && result == CUDA_SUCCESS) describe_as_device_memory(value, attribute, origin);
  return result;
}

// Unlike the call above, this one gives NULL for an attribute that does not apply.
CUresult cuPointerGetAttributes(unsigned count, CUpointer_attribute *attributes, void **values, CUdeviceptr address) {
  CUresult result;
  if (mapped_attributes(&result, count, attributes, values, address)) return result;
  result = REAL(cuPointerGetAttributes)(count, attributes, values, address);
  Origin origin = result == CUDA_SUCCESS ? origin_of(address) : (Origin){0};
  for (unsigned i = 0; origin.device && i < count; i++)
    if (values[i]) describe_as_device_memory(values[i], attributes[i], origin);
  return result;
}

CUresult cuIpcGetMemHandle(CUipcMemHandle *handle, CUdeviceptr address) {
  static atomic_flag explained = ATOMIC_FLAG_INIT;
  CUresult result = REAL(cuIpcGetMemHandle)(handle, address);
  if (result != CUDA_SUCCESS && handle && origin_of(address).device && !atomic_flag_test_and_set(&explained))
    log_warning("CUDA IPC cannot share memory that gpubaton swaps; set gpubaton.io/swap: \"false\" on the pod, "
                "swap: false in its claim's GpuConfig, or GPUBATON_SWAP=0");
  return result;
}
