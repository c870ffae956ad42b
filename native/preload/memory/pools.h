// The memory pools that the application has named: where each one's memory belongs, and how much it has. A pool's
// memory is either converted, and then kept by memory/cache.h, or the driver's own. Call inside the monitor.
#pragma once

#include "memory/blocks.h"

// Bytes now, and at most since the application last reset the mark.
typedef struct {
  uint64_t current, high;
} Level;

typedef struct Pool {
  CUmemoryPool handle; // NULL once it is destroyed; the record lasts as long as its blocks
  enum { ON_GPU, ON_HOST, ANYWHERE } location;
  CUdevice ordinal; // for ON_GPU
  bool managed;     // of the driver's managed type
  bool convertible; // it asks for nothing that managed memory lacks
  uint64_t max_bytes, threshold;
  bool may_insert_waits;
  Device *device; // set by the first allocation
  size_t blocks;

  // Converted memory.
  Level used;     // what the application asked for and has not freed
  Level reserved; // the size of all blocks, in use or cached
  uint64_t peak;  // of `used`; never reset
  uint64_t cached;
  uint64_t displacing; // the size of all new blocks that cached ones had to make way for
  struct Shelf *shelves;

  // The driver's memory.
  uint64_t lent; // allocated and not freed
  uint64_t kept; // what the driver holds beyond that, and we have charged

  // The freed memory of both sorts above the threshold. It is about to go, and counts in the device's `deferred`.
  uint64_t surplus;
  struct Pool *next;
} Pool;

Pool *pools_all(void);
Pool *pool_find(CUmemoryPool handle);
// The record of a pool, which is made from these properties if there is none. NULL without memory for it.
Pool *pool_record(CUmemoryPool handle, const CUmemPoolProps *properties);
// For a pool whose cache is empty. It may free the record.
void pool_forget(Pool *pool);
MemoryKind pool_driver_kind(const Pool *pool, const Device *device);

// Makes a charged block one of the pool's, in use.
void pool_adopt(Pool *pool, Block *block);
// For a converted block that goes into the cache, and one that comes out for a request of `bytes`.
void pool_on_cached(Block *block);
void pool_on_reused(Block *block, uint64_t bytes);
// Takes the block from its pool. True if its charge stays with the pool, because the driver keeps the memory.
bool pool_disown(Block *block);
void pool_set_kept(Pool *pool, uint64_t bytes);
void pool_set_threshold(Pool *pool, uint64_t threshold);
// How much of the cache is above the threshold.
uint64_t pool_cached_surplus(const Pool *pool);
// Cached memory that is within the thresholds, and so not part of the device's `deferred`.
uint64_t pools_retained_on(const Device *device);

// When the drain thread should next sync and give back what the pools need not keep.
uint64_t pools_due_at(void);
void pools_set_due(uint64_t time);
void pools_clear_due(void);
// How long freed memory stays although its pool is over the threshold. A loop then finds its scratch blocks again,
// which spares it new page faults.
#define LINGER_MS 250
