/* Stream-ordered allocation. */
#include "api.h"

cudaError_t cudaMallocAsync(void **pointer, size_t size, cudaStream_t stream) {
  return WITH_CONTEXT(driver.cuMemAllocAsync((CUdeviceptr *)pointer, size, stream));
}

cudaError_t cudaFreeAsync(void *pointer, cudaStream_t stream) {
  return WITH_CONTEXT(driver.cuMemFreeAsync((CUdeviceptr)pointer, stream));
}

cudaError_t cudaDeviceGetDefaultMemPool(cudaMemPool_t *pool, int device) {
  return WITH_DRIVER(driver.cuDeviceGetDefaultMemPool(pool, device));
}

cudaError_t cudaMemPoolGetAttribute(cudaMemPool_t pool, enum cudaMemPoolAttr attribute, void *value) {
  return WITH_DRIVER(driver.cuMemPoolGetAttribute(pool, (CUmemPool_attribute)attribute, value));
}

cudaError_t cudaMemPoolSetAttribute(cudaMemPool_t pool, enum cudaMemPoolAttr attribute, void *value) {
  return WITH_DRIVER(driver.cuMemPoolSetAttribute(pool, (CUmemPool_attribute)attribute, value));
}

cudaError_t cudaMemPoolTrimTo(cudaMemPool_t pool, size_t bytes_to_keep) {
  return WITH_DRIVER(driver.cuMemPoolTrimTo(pool, bytes_to_keep));
}
