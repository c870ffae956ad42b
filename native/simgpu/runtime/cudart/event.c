/* Events. */
#include "api.h"

cudaError_t cudaEventCreateWithFlags(cudaEvent_t *event, unsigned flags) {
  return WITH_CONTEXT(driver.cuEventCreate(event, flags));
}

cudaError_t cudaEventCreate(cudaEvent_t *event) { return cudaEventCreateWithFlags(event, cudaEventDefault); }

cudaError_t cudaEventDestroy(cudaEvent_t event) { return WITH_DRIVER(driver.cuEventDestroy(event)); }

cudaError_t cudaEventRecord(cudaEvent_t event, cudaStream_t stream) {
  return WITH_CONTEXT(driver.cuEventRecord(event, stream));
}

cudaError_t cudaEventRecordWithFlags(cudaEvent_t event, cudaStream_t stream, unsigned flags) {
  return WITH_CONTEXT(driver.cuEventRecordWithFlags(event, stream, flags));
}

cudaError_t cudaEventQuery(cudaEvent_t event) { return WITH_DRIVER(driver.cuEventQuery(event)); }

cudaError_t cudaEventSynchronize(cudaEvent_t event) { return WITH_DRIVER(driver.cuEventSynchronize(event)); }

cudaError_t cudaEventElapsedTime(float *milliseconds, cudaEvent_t start, cudaEvent_t end) {
  return WITH_DRIVER(driver.cuEventElapsedTime(milliseconds, start, end));
}
