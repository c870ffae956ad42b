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

static Status describe(struct cudaPointerAttributes *attributes, void *pointer) {
  REQUIRE(attributes);
  *attributes = (struct cudaPointerAttributes){
      .type = cudaMemoryTypeUnregistered, .device = cudaInvalidDeviceId, .hostPointer = pointer};
  CUdeviceptr address = (CUdeviceptr)pointer;
  unsigned type, managed;
  CUresult known = driver.cuPointerGetAttribute(&type, CU_POINTER_ATTRIBUTE_MEMORY_TYPE, address);
  if (known == CUDA_ERROR_INVALID_VALUE) return cudaSuccess;
  TRY(known);
  TRY(driver.cuPointerGetAttribute(&managed, CU_POINTER_ATTRIBUTE_IS_MANAGED, address));
  TRY(driver.cuPointerGetAttribute(&attributes->device, CU_POINTER_ATTRIBUTE_DEVICE_ORDINAL, address));
  TRY(driver.cuPointerGetAttribute(&attributes->devicePointer, CU_POINTER_ATTRIBUTE_DEVICE_POINTER, address));
  attributes->type = type == CU_MEMORYTYPE_HOST ? cudaMemoryTypeHost : cudaMemoryTypeDevice;
  if (managed) attributes->type = cudaMemoryTypeManaged;
  if (attributes->type == cudaMemoryTypeDevice) attributes->hostPointer = NULL;
  return cudaSuccess;
}

cudaError_t cudaPointerGetAttributes(struct cudaPointerAttributes *attributes, const void *pointer) {
  return WITH_DRIVER(describe(attributes, (void *)pointer));
}
