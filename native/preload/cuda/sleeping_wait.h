// Waiting for a context without keeping a core busy. cuCtxSynchronize spins unless the application chose otherwise.
#pragma once

#include <stdbool.h>

#include "cuda_api.h"

// Waits for all work in `current`, which must be the thread's current context. Call outside the monitor. As with
// cuCtxSynchronize, the caller keeps the context from ending, and must know that none of its streams is capturing.
CUresult sleep_until_idle(CUcontext current);
// The same, but false if the work is not done when now_ms() reaches the deadline. Before CUDA 12.5 there is no
// deadline.
bool becomes_idle_by(CUcontext current, uint64_t deadline);
