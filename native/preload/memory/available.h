// What the application is told is free: what it can allocate within its limit and then use without paging.
// Allocations are not held to this figure.
#pragma once

#include "cuda/devices.h"
#include "system/numbers.h"

// What a context takes from the GPU for itself: the daemon's CONTEXT_MEMORY.
#define CONTEXT_BYTES (300 * MIB)

// Inside the monitor. Waits for the daemon's present figures.
void available_refresh(Device *device);
// The daemon's answer to that. Inside the monitor.
void available_on_answer(Device *device, uint64_t bytes);

// What the process has allocated, less the blocks that it has freed in stream order.
uint64_t own_bytes(const Device *device);
// `driver_free` is what the driver calls free.
uint64_t available_bytes(const Device *device, uint64_t driver_free);
