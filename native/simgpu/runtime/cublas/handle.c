#include "handle.h"

#include <stdint.h>
#include <stdlib.h>

#include "common/context.h"

#define WORKSPACE_ALIGNMENT 256

cublasStatus_t cublasCreate(cublasHandle_t *handle) {
  if (ensure_context()) return CUBLAS_STATUS_NOT_INITIALIZED;
  *handle = calloc(1, sizeof **handle);
  return *handle ? CUBLAS_STATUS_SUCCESS : CUBLAS_STATUS_ALLOC_FAILED;
}

cublasStatus_t cublasDestroy(cublasHandle_t handle) {
  REQUIRE_HANDLE();
  free(handle);
  return CUBLAS_STATUS_SUCCESS;
}

#define SETTING(set, get, type, field)                     \
  cublasStatus_t set(cublasHandle_t handle, type value) {  \
    REQUIRE_HANDLE();                                      \
    handle->field = value;                                 \
    return CUBLAS_STATUS_SUCCESS;                          \
  }                                                        \
  cublasStatus_t get(cublasHandle_t handle, type *value) { \
    REQUIRE_HANDLE();                                      \
    if (!value) return CUBLAS_STATUS_INVALID_VALUE;        \
    *value = handle->field;                                \
    return CUBLAS_STATUS_SUCCESS;                          \
  }

SETTING(cublasSetStream, cublasGetStream, cudaStream_t, stream)
SETTING(cublasSetMathMode, cublasGetMathMode, cublasMath_t, math_mode)
SETTING(cublasSetPointerMode, cublasGetPointerMode, cublasPointerMode_t, pointer_mode)

/* No product here needs a workspace. */
cublasStatus_t cublasSetWorkspace(cublasHandle_t handle, void *workspace, size_t size) {
  REQUIRE_HANDLE();
  (void)size;
  return (uintptr_t)workspace % WORKSPACE_ALIGNMENT ? CUBLAS_STATUS_INVALID_VALUE : CUBLAS_STATUS_SUCCESS;
}
