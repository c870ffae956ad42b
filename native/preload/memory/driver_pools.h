// Pools whose memory stays the driver's. It keeps freed memory too, which takes room on the GPU and so stays charged
// until the driver's own figure shows that it is gone. Call inside the monitor.
#pragma once

#include "memory/pools.h"

// Moves up to `bytes` of the charge for kept memory to an allocation on that device, and returns how much.
uint64_t driver_pool_draw(Pool *pool, const Device *device, uint64_t bytes);
// Undoes that, for a pool that may be gone by now.
void driver_pool_put_back(Pool *pool, Device *device, MemoryKind kind, uint64_t bytes);
// Refunds what the driver no longer keeps.
void driver_pool_refund(Pool *pool);
// The same after an allocation, when the driver may also have taken more than was asked. May wait for the daemon.
void driver_pool_recount(CUmemoryPool handle);
// Has the driver give up some of what it keeps on a device, about `bytes` if it can. False if that gained nothing.
bool driver_pools_trim(const Device *device, uint64_t bytes);
