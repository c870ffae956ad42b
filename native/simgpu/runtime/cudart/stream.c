/* Streams. */
#include "api.h"

cudaError_t cudaStreamCreateWithPriority(cudaStream_t *stream, unsigned flags, int priority) {
  return WITH_CONTEXT(driver.cuStreamCreateWithPriority(stream, flags, priority));
}

cudaError_t cudaStreamCreateWithFlags(cudaStream_t *stream, unsigned flags) {
  return cudaStreamCreateWithPriority(stream, flags, 0);
}

cudaError_t cudaStreamCreate(cudaStream_t *stream) { return cudaStreamCreateWithFlags(stream, cudaStreamDefault); }

cudaError_t cudaStreamDestroy(cudaStream_t stream) { return WITH_DRIVER(driver.cuStreamDestroy(stream)); }

cudaError_t cudaDeviceGetStreamPriorityRange(int *least, int *greatest) {
  return WITH_CONTEXT(driver.cuCtxGetStreamPriorityRange(least, greatest));
}

cudaError_t cudaStreamGetPriority(cudaStream_t stream, int *priority) {
  return WITH_CONTEXT(driver.cuStreamGetPriority(stream, priority));
}

cudaError_t cudaStreamQuery(cudaStream_t stream) { return WITH_CONTEXT(driver.cuStreamQuery(stream)); }

cudaError_t cudaStreamSynchronize(cudaStream_t stream) { return WITH_CONTEXT(driver.cuStreamSynchronize(stream)); }

cudaError_t cudaStreamWaitEvent(cudaStream_t stream, cudaEvent_t event, unsigned flags) {
  return WITH_CONTEXT(driver.cuStreamWaitEvent(stream, event, flags));
}

cudaError_t cudaLaunchHostFunc(cudaStream_t stream, cudaHostFn_t function, void *data) {
  return WITH_CONTEXT(driver.cuLaunchHostFunc(stream, function, data));
}
