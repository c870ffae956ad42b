/* Allocating, freeing and asking about memory. Unlike the driver, the runtime accepts a size of 0. */
#include "api.h"

static CUresult allocate_nothing(void **pointer) {
  if (pointer) *pointer = NULL;
  return pointer ? CUDA_SUCCESS : CUDA_ERROR_INVALID_VALUE;
}

cudaError_t cudaMalloc(void **pointer, size_t size) {
  return WITH_CONTEXT(size ? driver.cuMemAlloc((CUdeviceptr *)pointer, size) : allocate_nothing(pointer));
}

cudaError_t cudaMallocManaged(void **pointer, size_t size, unsigned flags) {
  return WITH_CONTEXT(size ? driver.cuMemAllocManaged((CUdeviceptr *)pointer, size, flags) : allocate_nothing(pointer));
}

cudaError_t cudaHostAlloc(void **pointer, size_t size, unsigned flags) {
  return WITH_CONTEXT(size ? driver.cuMemHostAlloc(pointer, size, flags) : allocate_nothing(pointer));
}

cudaError_t cudaMallocHost(void **pointer, size_t size) { return cudaHostAlloc(pointer, size, cudaHostAllocDefault); }

cudaError_t cudaFree(void *pointer) {
  return WITH_CONTEXT(pointer ? driver.cuMemFree((CUdeviceptr)pointer) : CUDA_SUCCESS);
}

cudaError_t cudaFreeHost(void *pointer) { return WITH_CONTEXT(pointer ? driver.cuMemFreeHost(pointer) : CUDA_SUCCESS); }

cudaError_t cudaMemGetInfo(size_t *free, size_t *total) { return WITH_CONTEXT(driver.cuMemGetInfo(free, total)); }

/* Every field is the driver's answer, so that a test sees whatever a preloaded library has left uncovered. */
static Status describe(struct cudaPointerAttributes *attributes, void *pointer) {
  REQUIRE(attributes);
  *attributes = (struct cudaPointerAttributes){0};
  unsigned type = 0, managed = 0;
  CUpointer_attribute asked[] = {CU_POINTER_ATTRIBUTE_MEMORY_TYPE, CU_POINTER_ATTRIBUTE_IS_MANAGED,
                                 CU_POINTER_ATTRIBUTE_DEVICE_ORDINAL, CU_POINTER_ATTRIBUTE_DEVICE_POINTER,
                                 CU_POINTER_ATTRIBUTE_HOST_POINTER};
  void *answers[] = {&type, &managed, &attributes->device, &attributes->devicePointer, &attributes->hostPointer};
  TRY(driver.cuPointerGetAttributes(sizeof asked / sizeof *asked, asked, answers, (CUdeviceptr)pointer));
  if (!type)
    *attributes = (struct cudaPointerAttributes){
        .type = cudaMemoryTypeUnregistered, .device = cudaInvalidDeviceId, .hostPointer = pointer};
  else if (managed)
    attributes->type = cudaMemoryTypeManaged;
  else
    attributes->type = type == CU_MEMORYTYPE_HOST ? cudaMemoryTypeHost : cudaMemoryTypeDevice;
  return cudaSuccess;
}

cudaError_t cudaPointerGetAttributes(struct cudaPointerAttributes *attributes, const void *pointer) {
  return WITH_DRIVER(describe(attributes, (void *)pointer));
}
