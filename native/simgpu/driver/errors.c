#include "api.h"

#define DESCRIBED(code, text) \
  { code, #code, text }

static const struct error {
  CUresult code;
  const char *name;
  const char *text;
} ERRORS[] = {
    DESCRIBED(CUDA_SUCCESS, "no error"),
    DESCRIBED(CUDA_ERROR_INVALID_VALUE, "invalid argument"),
    DESCRIBED(CUDA_ERROR_OUT_OF_MEMORY, "out of memory"),
    DESCRIBED(CUDA_ERROR_NOT_INITIALIZED, "the driver is not initialised"),
    DESCRIBED(CUDA_ERROR_DEINITIALIZED, "the driver is shutting down"),
    DESCRIBED(CUDA_ERROR_DEVICE_UNAVAILABLE, "the device is unavailable"),
    DESCRIBED(CUDA_ERROR_NO_DEVICE, "there is no CUDA device"),
    DESCRIBED(CUDA_ERROR_INVALID_DEVICE, "invalid device"),
    DESCRIBED(CUDA_ERROR_INVALID_IMAGE, "invalid module image"),
    DESCRIBED(CUDA_ERROR_INVALID_CONTEXT, "invalid context"),
    DESCRIBED(CUDA_ERROR_MAP_FAILED, "the memory could not be mapped"),
    DESCRIBED(CUDA_ERROR_PEER_ACCESS_UNSUPPORTED, "the two devices are not peers"),
    DESCRIBED(CUDA_ERROR_INVALID_HANDLE, "invalid handle"),
    DESCRIBED(CUDA_ERROR_ILLEGAL_STATE, "not possible in the present state"),
    DESCRIBED(CUDA_ERROR_NOT_FOUND, "no such symbol"),
    DESCRIBED(CUDA_ERROR_NOT_READY, "the work has not finished"),
    DESCRIBED(CUDA_ERROR_ILLEGAL_ADDRESS, "illegal memory access"),
    DESCRIBED(CUDA_ERROR_CONTEXT_IS_DESTROYED, "the context was destroyed"),
    DESCRIBED(CUDA_ERROR_HOST_MEMORY_ALREADY_REGISTERED, "the host memory is registered already"),
    DESCRIBED(CUDA_ERROR_HOST_MEMORY_NOT_REGISTERED, "the host memory is not registered"),
    DESCRIBED(CUDA_ERROR_LAUNCH_FAILED, "the launch failed"),
    DESCRIBED(CUDA_ERROR_NOT_PERMITTED, "not permitted"),
    DESCRIBED(CUDA_ERROR_NOT_SUPPORTED, "not supported"),
    DESCRIBED(CUDA_ERROR_STREAM_CAPTURE_UNSUPPORTED, "not permitted during stream capture"),
    DESCRIBED(CUDA_ERROR_STREAM_CAPTURE_INVALIDATED, "an earlier error invalidated the capture"),
    DESCRIBED(CUDA_ERROR_STREAM_CAPTURE_MERGE, "two captures would merge"),
    DESCRIBED(CUDA_ERROR_STREAM_CAPTURE_UNMATCHED, "the capture began in another stream"),
    DESCRIBED(CUDA_ERROR_STREAM_CAPTURE_UNJOINED, "a stream did not rejoin the capture"),
    DESCRIBED(CUDA_ERROR_STREAM_CAPTURE_ISOLATION, "a capture would depend on work outside it"),
    DESCRIBED(CUDA_ERROR_STREAM_CAPTURE_IMPLICIT, "the legacy stream would depend on a capture"),
    DESCRIBED(CUDA_ERROR_CAPTURED_EVENT, "the event was recorded in a capture"),
    DESCRIBED(CUDA_ERROR_STREAM_CAPTURE_WRONG_THREAD, "the capture began in another thread"),
    DESCRIBED(CUDA_ERROR_UNKNOWN, "unknown error"),
};

static CUresult describe(CUresult code, const char **answer, bool by_name) {
  REQUIRE(answer);
  *answer = NULL;
  for (const struct error *error = ERRORS; error < ERRORS + sizeof ERRORS / sizeof *ERRORS; error++)
    if (error->code == code) *answer = by_name ? error->name : error->text;
  return *answer ? CUDA_SUCCESS : CUDA_ERROR_INVALID_VALUE;
}

API(cuGetErrorName, , 6000, (CUresult code, const char **name)) { return describe(code, name, true); }
API(cuGetErrorString, , 6000, (CUresult code, const char **text)) { return describe(code, text, false); }
