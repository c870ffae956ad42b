/* A cuBLAS handle. Only its stream has an effect, since nothing is computed. */
#pragma once

#include <cublas_v2.h>

struct cublasContext {
  cudaStream_t stream;
  cublasMath_t math_mode;
  cublasPointerMode_t pointer_mode;
};

#define REQUIRE_HANDLE() \
  if (!handle) return CUBLAS_STATUS_NOT_INITIALIZED
