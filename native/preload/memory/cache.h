// The converted blocks that a pool keeps after they are freed. A block that is used again is still on the GPU, while a
// new one faults in page by page. Each waits on the shelf of the stream that freed it, which may have it back at once,
// and moves to an idle shelf when that stream has passed the free. Call inside the monitor.
#pragma once

#include "memory/pools.h"
#include "memory/shelf.h"

// False if there is no memory to record it. Otherwise the cache has the marker too.
bool cache_add(Block *block, Stream stream, Marker *marker);

typedef struct {
  Block *block;     // NULL if none fits
  Marker *wait_for; // if set, the stream must wait for it first, and the caller recycles it
} Reuse;

typedef struct {
  Owner owner;
  Stream stream;
  uint64_t bytes, most_bytes;
  bool short_of_room; // a new block would not fit beside the cached ones
} Wanted;

Reuse cache_take(Pool *pool, Wanted wanted);

// Which blocks to take out of a pool. They go oldest first, and the idle ones before the others.
typedef struct {
  uint64_t bytes; // stop once this much is out
  bool never_more;
  bool only_idle;
  uint64_t freed_by; // a time by which the stream had passed the free, or 0 for any block
  Owner owner;       // NO_OWNER for any
} Selection;

// Puts them in front of a list of blocks that belong to no pool, and returns their size.
uint64_t cache_evict(Pool *pool, Selection selection, Block **list);
// Slow, and only for pointers that are used after their free.
const Block *cache_find(CUdeviceptr address);
// Asks the driver which frees have been passed.
void cache_poll(Pool *pool);

// A sync covers the frees that came before its start.
void cache_on_sync_start(void);
void cache_on_sync_end(void);
// For a stream that is being destroyed, whose handle the driver may reuse for another.
void cache_forget_stream(CUstream handle);
// Without their markers, frees count as passed only after a sync.
void cache_drop_markers(void);
// The same in a forked child, which cannot use the driver.
void cache_abandon_markers(void);
