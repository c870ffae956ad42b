/* What the programs that run the sweep kernel have in common. */
#pragma once

#include "timing.h"
#include "workload/driver_calls.h"
#include "workload/sweep.h"

#define CALL(function, ...) REQUIRE(function(__VA_ARGS__) == CUDA_SUCCESS)

static inline double now_seconds(void) { return now_ns() / 1e9; }

/* Makes the first GPU's primary context current, and returns the kernel. */
static inline CUfunction load_sweep(void) {
  CUcontext context;
  CUmodule module;
  CUfunction sweep;
  CALL(cuInit, 0);
  CALL(cuDevicePrimaryCtxRetain, &context, 0);
  CALL(cuCtxSetCurrent, context);
  CALL(cuModuleLoadData, &module, SWEEP_PTX);
  CALL(cuModuleGetFunction, &sweep, module, SWEEP_ENTRY);
  return sweep;
}
