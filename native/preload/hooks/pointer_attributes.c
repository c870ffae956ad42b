// What the application is told about a pointer. It asked for device memory, so a converted pointer is described as
// that: DLPack and others label managed pointers, and their consumers refuse them. Attributes that promise an ability
// which managed memory lacks, such as IPC and GPUDirect RDMA, keep the driver's answer.
#include "cuda/driver.h"
#include "hooks/mapped_queries.h"
#include "memory/deferred.h"
#include "system/log.h"
#include "system/monitor.h"

// The GPU of the converted allocation that holds this address, or NULL.
static const Device *converted_on(CUdeviceptr address) {
  unsigned managed = 0;
  CUdeviceptr start;
  if (REAL(cuPointerGetAttribute)(&managed, CU_POINTER_ATTRIBUTE_IS_MANAGED, address) != CUDA_SUCCESS || !managed ||
      REAL(cuPointerGetAttribute)(&start, CU_POINTER_ATTRIBUTE_RANGE_START_ADDR, address) != CUDA_SUCCESS)
    return NULL;
  monitor_enter();
  const Block *block = block_find(POINTERS, start);
  // After cuMemFreeAsync a pointer stays valid until its stream gets there.
  if (!block) block = deferred_find(start);
  const Device *device = block && block->converted ? block->place.device : NULL;
  monitor_leave();
  return device;
}

static bool reveals_conversion(CUpointer_attribute attribute) {
  return attribute == CU_POINTER_ATTRIBUTE_IS_MANAGED || attribute == CU_POINTER_ATTRIBUTE_MEMORY_TYPE ||
         attribute == CU_POINTER_ATTRIBUTE_HOST_POINTER || attribute == CU_POINTER_ATTRIBUTE_DEVICE_ORDINAL;
}

static void describe_as_device_memory(void *value, CUpointer_attribute attribute, const Device *device) {
  // cuda.h gives the flag no type, and callers pass both bool and int. The driver's 1 is in the first byte of either.
  if (attribute == CU_POINTER_ATTRIBUTE_IS_MANAGED) *(unsigned char *)value = 0;
  if (attribute == CU_POINTER_ATTRIBUTE_MEMORY_TYPE) *(unsigned *)value = CU_MEMORYTYPE_DEVICE;
  if (attribute == CU_POINTER_ATTRIBUTE_HOST_POINTER) *(void **)value = NULL;
  if (attribute == CU_POINTER_ATTRIBUTE_DEVICE_ORDINAL) *(int *)value = device->ordinal;
}

CUresult cuPointerGetAttribute(void *value, CUpointer_attribute attribute, CUdeviceptr address) {
  CUresult result;
  if (mapped_attribute(&result, value, attribute, address)) return result;
  const Device *device = value && reveals_conversion(attribute) ? converted_on(address) : NULL;
  if (device && attribute == CU_POINTER_ATTRIBUTE_HOST_POINTER) return CUDA_ERROR_INVALID_VALUE;
  result = REAL(cuPointerGetAttribute)(value, attribute, address);
  if (device && result == CUDA_SUCCESS) describe_as_device_memory(value, attribute, device);
  return result;
}

// Unlike the call above, this one gives NULL for an attribute that does not apply.
CUresult cuPointerGetAttributes(unsigned count, CUpointer_attribute *attributes, void **values, CUdeviceptr address) {
  CUresult result;
  if (mapped_attributes(&result, count, attributes, values, address)) return result;
  result = REAL(cuPointerGetAttributes)(count, attributes, values, address);
  const Device *device = result == CUDA_SUCCESS ? converted_on(address) : NULL;
  for (unsigned i = 0; device && i < count; i++)
    if (values[i]) describe_as_device_memory(values[i], attributes[i], device);
  return result;
}

CUresult cuIpcGetMemHandle(CUipcMemHandle *handle, CUdeviceptr address) {
  static atomic_flag explained = ATOMIC_FLAG_INIT;
  CUresult result = REAL(cuIpcGetMemHandle)(handle, address);
  if (result != CUDA_SUCCESS && handle && converted_on(address) && !atomic_flag_test_and_set(&explained))
    log_warning("CUDA IPC cannot share memory that gpubaton swaps; set gpubaton.io/swap: \"false\" on the pod, "
                "swap: false in its claim's GpuConfig, or GPUBATON_SWAP=0");
  return result;
}
