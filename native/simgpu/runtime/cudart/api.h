/* How the stand-in libcudart.so.13 defines a call. NVIDIA's header checks each prototype. */
#pragma once

#include <cuda_runtime_api.h>

#include "common/context.h"

/* Keeps a failure for cudaGetLastError, and gives the status back. */
cudaError_t report(Status status);

/* Evaluates `call` only if `setup` succeeds. */
#define AFTER(setup, call)                  \
  ({                                        \
    Status ready = (setup);                 \
    report(ready ? ready : (Status)(call)); \
  })

#define WITH_DRIVER(call) AFTER(ensure_driver(), call)
#define WITH_CONTEXT(call) AFTER(ensure_context(), call)

#define REQUIRE(condition) TRY((condition) ? cudaSuccess : cudaErrorInvalidValue)
