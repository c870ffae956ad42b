// Giving stream-ordered memory back. The driver cannot free a managed block in stream order, so a block that no pool
// keeps waits here until a sync has shown that its stream is past it. Call inside the monitor.
#pragma once

#include "memory/cache.h"

// For a freed block that is to go, from a pool or not.
void deferred_add(Block *block);
// Takes blocks out of a pool's cache, to go with a sync that starts at once. Returns their size.
uint64_t deferred_evict(Pool *pool, Selection selection);
// The block at this address whose free is still to come, or NULL.
const Block *deferred_find(CUdeviceptr address);

// For a device that is out of room. Gives back freed memory, `bytes` of it if there is as much, and waits for that.
// False if there is none, or it cannot go now.
bool deferred_make_room(const Device *device, uint64_t bytes);
// Waits for the device's frees too, but not for long if there is work ahead of them.
void deferred_await_briefly(const Device *device);

// For the drain thread.
uint64_t deferred_due_at(void);
void deferred_on_sync_start(void);
// Call it after the sync until it returns NULL.
Block *deferred_next_finished(void);
void deferred_on_freed(Block *block);

// For a stream that is being destroyed, whose handle the driver may reuse for another.
void deferred_forget_stream(CUstream handle);
// These two come before a call that may end a context, and after one that has.
void deferred_before_teardown(void);
void deferred_drop_owner(Owner owner);
void deferred_reset(void);
