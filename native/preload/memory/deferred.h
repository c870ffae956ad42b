// Stream-ordered frees of managed blocks. The driver has no such call, so the block waits here until a sync has shown
// that its stream is past it, or until the same stream allocates that size again. Call inside the monitor.
#pragma once

#include "memory/blocks.h"

void deferred_add(Block *block, Stream stream);
// A waiting block that the stream may use again at once, or NULL.
Block *deferred_reuse(Stream stream, Owner owner, uint64_t bytes);
// The block at this address whose free is still to come, or NULL.
const Block *deferred_find(CUdeviceptr address);
// Waits for the frees on a device that is out of room. False if there are none, or they cannot finish now.
bool deferred_finish_now(const Device *device);

// For the drain thread.
uint64_t deferred_due_at(void);
void deferred_on_sync_start(void);
Block *deferred_next_finished(void);
void deferred_on_freed(Block *block);

// For a stream that is being destroyed, whose handle the driver may reuse for another.
void deferred_forget_stream(CUstream handle);
void deferred_drop_owner(Owner owner);
void deferred_reset(void);
