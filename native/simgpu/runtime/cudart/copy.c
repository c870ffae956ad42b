/* Copies and memsets. They change real bytes. */
#include "api.h"

/* The driver's copy for each direction. The arguments after `suffix` follow the two addresses. */
#define COPY(suffix, ...)                                                                              \
  switch (kind) {                                                                                      \
  case cudaMemcpyHostToDevice:                                                                         \
    return WITH_CONTEXT(driver.cuMemcpyHtoD##suffix((CUdeviceptr)to, from, __VA_ARGS__));              \
  case cudaMemcpyDeviceToHost:                                                                         \
    return WITH_CONTEXT(driver.cuMemcpyDtoH##suffix(to, (CUdeviceptr)from, __VA_ARGS__));              \
  case cudaMemcpyDeviceToDevice:                                                                       \
    return WITH_CONTEXT(driver.cuMemcpyDtoD##suffix((CUdeviceptr)to, (CUdeviceptr)from, __VA_ARGS__)); \
  case cudaMemcpyHostToHost:                                                                           \
  case cudaMemcpyDefault:                                                                              \
    return WITH_CONTEXT(driver.cuMemcpy##suffix((CUdeviceptr)to, (CUdeviceptr)from, __VA_ARGS__));     \
  }                                                                                                    \
  return report(cudaErrorInvalidMemcpyDirection)

cudaError_t cudaMemcpy(void *to, const void *from, size_t size, enum cudaMemcpyKind kind) { COPY(, size); }

cudaError_t cudaMemcpyAsync(void *to, const void *from, size_t size, enum cudaMemcpyKind kind, cudaStream_t stream) {
  COPY(Async, size, stream);
}

static Status copy_between(CUdeviceptr to, int to_device, CUdeviceptr from, int from_device, size_t size,
                           CUstream stream) {
  CUcontext to_context, from_context;
  TRY(primary_context(to_device, &to_context));
  TRY(primary_context(from_device, &from_context));
  return driver.cuMemcpyPeerAsync(to, to_context, from, from_context, size, stream);
}

cudaError_t cudaMemcpyPeerAsync(void *to, int to_device, const void *from, int from_device, size_t size,
                                cudaStream_t stream) {
  return WITH_CONTEXT(copy_between((CUdeviceptr)to, to_device, (CUdeviceptr)from, from_device, size, stream));
}

cudaError_t cudaMemset(void *to, int value, size_t size) {
  return WITH_CONTEXT(driver.cuMemsetD8((CUdeviceptr)to, (unsigned char)value, size));
}

cudaError_t cudaMemsetAsync(void *to, int value, size_t size, cudaStream_t stream) {
  return WITH_CONTEXT(driver.cuMemsetD8Async((CUdeviceptr)to, (unsigned char)value, size, stream));
}
