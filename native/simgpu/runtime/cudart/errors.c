/* Each thread's last error, and the words for errors. */
#include "api.h"
#include "common/unimplemented.h"

static _Thread_local cudaError_t last_error;

cudaError_t report(Status status) {
  if (status != cudaSuccess && status != cudaErrorNotReady) last_error = status;
  return status;
}

int refuse(const char *call) {
  complain_of(call);
  return report(cudaErrorNotSupported);
}

cudaError_t cudaPeekAtLastError(void) { return last_error; }

cudaError_t cudaGetLastError(void) {
  cudaError_t error = last_error;
  last_error = cudaSuccess;
  return error;
}

#define UNRECOGNIZED "unrecognized error code"
#define NAMED(code) [code] = #code

const char *cudaGetErrorName(cudaError_t error) {
  static const char *const NAMES[] = {
      NAMED(cudaSuccess),
      NAMED(cudaErrorInvalidValue),
      NAMED(cudaErrorMemoryAllocation),
      NAMED(cudaErrorInitializationError),
      NAMED(cudaErrorCudartUnloading),
      NAMED(cudaErrorInvalidMemcpyDirection),
      NAMED(cudaErrorInsufficientDriver),
      NAMED(cudaErrorDevicesUnavailable),
      NAMED(cudaErrorMissingConfiguration),
      NAMED(cudaErrorInvalidDeviceFunction),
      NAMED(cudaErrorNoDevice),
      NAMED(cudaErrorInvalidDevice),
      NAMED(cudaErrorInvalidKernelImage),
      NAMED(cudaErrorDeviceUninitialized),
      NAMED(cudaErrorInvalidResourceHandle),
      NAMED(cudaErrorIllegalState),
      NAMED(cudaErrorSymbolNotFound),
      NAMED(cudaErrorNotReady),
      NAMED(cudaErrorIllegalAddress),
      NAMED(cudaErrorContextIsDestroyed),
      NAMED(cudaErrorLaunchFailure),
      NAMED(cudaErrorNotPermitted),
      NAMED(cudaErrorNotSupported),
      NAMED(cudaErrorStreamCaptureUnsupported),
      NAMED(cudaErrorStreamCaptureInvalidated),
      NAMED(cudaErrorStreamCaptureMerge),
      NAMED(cudaErrorStreamCaptureUnmatched),
      NAMED(cudaErrorStreamCaptureUnjoined),
      NAMED(cudaErrorStreamCaptureIsolation),
      NAMED(cudaErrorStreamCaptureImplicit),
      NAMED(cudaErrorCapturedEvent),
      NAMED(cudaErrorStreamCaptureWrongThread),
      NAMED(cudaErrorUnknown),
  };
  return error < sizeof NAMES / sizeof *NAMES && NAMES[error] ? NAMES[error] : UNRECOGNIZED;
}

/* An error that the driver does not know is described by its name. */
const char *cudaGetErrorString(cudaError_t error) {
  const char *text;
  return driver_load() && driver.cuGetErrorString((CUresult)error, &text) == CUDA_SUCCESS ? text
                                                                                          : cudaGetErrorName(error);
}
