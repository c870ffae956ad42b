// The daemon's requests to move mapped memory off a GPU. Call inside the monitor.
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "cuda/devices.h"

void eviction_on_request(Device *device, uint64_t id, uint64_t resident);
// These two go around an allocation outside a turn. The daemon knows of its memory already, so an eviction waits for
// it.
void eviction_postpone(void);
void eviction_resume(void);

// For the drain thread: whether a request can be answered now, and answering it, for which it leaves the monitor.
bool eviction_due(void);
void eviction_run(void);
void eviction_reset(void);
