// Bringing evicted memory back before work may go. The waiting call does it on its own thread, so that it also works
// without the daemon and during exit. Call inside the monitor.
#pragma once

#include <stdbool.h>

#include "cuda_api.h"

// For a caller that is inside the gate. It leaves the monitor meanwhile.
CUresult restore_evicted(void);
// Explains a failure of that, and decides whether the call should wait for room rather than fail.
bool restore_worth_retrying(CUresult failure);
void restoring_reset(void);
