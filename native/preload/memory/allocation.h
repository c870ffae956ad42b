// What a hook does around the driver's calls to allocate and to free. Call outside the monitor.
#pragma once

#include "memory/blocks.h"

// NULL if the limit or the host's memory does not allow it. For FIXED memory it may wait for a turn.
Block *block_charge(Place place, MemoryKind kind, uint64_t bytes);
void block_keep(Block *block, KeySpace space, uint64_t key);
void block_discard(Block *block);

// These two go around the driver's call to free. The block leaves the table first, because another thread may
// be given its address as soon as the driver has it back. NULL stands for a block that we do not know.
Block *block_take(KeySpace space, uint64_t key);
CUresult block_settle_free(Block *block, CUresult result);
