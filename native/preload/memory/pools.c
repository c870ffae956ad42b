#include "memory/pools.h"

#include <stdlib.h>

#include "memory/accounting.h"
#include "system/monitor.h"
#include "system/numbers.h"

// The driver rounds a pool's maximum size up, to at least a whole page.
#define PAGE_BYTES (2 * MIB)

static Pool *pools;
static uint64_t due_at = NEVER;

Pool *pools_all(void) { return pools; }

Pool *pool_find(CUmemoryPool handle) {
  Pool *pool = handle ? pools : NULL;
  while (pool && pool->handle != handle) pool = pool->next;
  return pool;
}

static void locate(Pool *pool, CUmemLocation location) {
  bool in_domain = location.type == CU_MEM_LOCATION_TYPE_DEVICE_LOCALITY_DOMAIN;
  if (location.type == CU_MEM_LOCATION_TYPE_DEVICE || in_domain)
    pool->location = ON_GPU;
  else
    pool->location = location.type == CU_MEM_LOCATION_TYPE_NONE ? ANYWHERE : ON_HOST;
  // A locality domain names its device in the first byte.
  pool->ordinal = in_domain ? *(const unsigned char *)&location.id : location.id;
}

Pool *pool_record(CUmemoryPool handle, const CUmemPoolProps *properties) {
  Pool *pool = pool_find(handle);
  if (pool || !(pool = malloc(sizeof *pool))) return pool;
  *pool = (Pool){
      .handle = handle,
      .managed = properties->allocType == CU_MEM_ALLOCATION_TYPE_MANAGED,
      .convertible = properties->allocType == CU_MEM_ALLOCATION_TYPE_PINNED &&
                     properties->location.type == CU_MEM_LOCATION_TYPE_DEVICE &&
                     properties->handleTypes == CU_MEM_HANDLE_TYPE_NONE && !properties->usage &&
                     !properties->gpuDirectRDMACapable,
      .max_bytes = properties->maxSize ? round_up(properties->maxSize, PAGE_BYTES) : UINT64_MAX,
      .may_insert_waits = true,
      .next = pools,
  };
  locate(pool, properties->location);
  return pools = pool;
}

static void free_if_finished(Pool *pool) {
  if (pool->handle || pool->blocks) return;
  Pool **link = &pools;
  while (*link != pool) link = &(*link)->next;
  *link = pool->next;
  free(pool);
}

MemoryKind pool_driver_kind(const Pool *pool, const Device *device) {
  return pool->managed && device->pages_managed_memory ? MANAGED : FIXED;
}

uint64_t pools_due_at(void) { return due_at; }
void pools_clear_due(void) { due_at = NEVER; }

void pools_set_due(uint64_t time) {
  if (time >= due_at) return;
  due_at = time;
  monitor_notify();
}

uint64_t pool_cached_surplus(const Pool *pool) {
  return min(pool->cached, minus(pool->reserved.current, pool->threshold));
}

static void update_surplus(Pool *pool) {
  uint64_t surplus = pool_cached_surplus(pool) + min(pool->kept, minus(pool->lent + pool->kept, pool->threshold));
  if (pool->device) pool->device->deferred += surplus - pool->surplus;
  pool->surplus = surplus;
}

static void update_and_schedule(Pool *pool) {
  update_surplus(pool);
  if (pool->surplus && due_at == NEVER) pools_set_due(now_ms() + LINGER_MS);
}

void pool_set_kept(Pool *pool, uint64_t bytes) {
  pool->kept = bytes;
  update_surplus(pool);
}

void pool_forget(Pool *pool) {
  uint64_t kept = pool->kept;
  pool_set_kept(pool, 0);
  if (kept) accounting_refund(pool->device, pool_driver_kind(pool, pool->device), kept);
  pool->handle = NULL;
  free_if_finished(pool);
}

static void raise_level(Level *level, uint64_t bytes) {
  level->current += bytes;
  level->high = max(level->high, level->current);
}

static void begin_use(Block *block, uint64_t bytes) {
  Pool *pool = block->pool;
  block->requested = bytes;
  raise_level(&pool->used, bytes);
  pool->peak = max(pool->peak, pool->used.current);
  update_and_schedule(pool);
}

void pool_adopt(Pool *pool, Block *block) {
  block->pool = pool;
  pool->blocks++;
  if (!pool->device) pool->device = block->place.device;
  if (block->converted) {
    raise_level(&pool->reserved, block->bytes);
    begin_use(block, block->bytes);
  } else {
    pool->lent += block->bytes;
    update_surplus(pool);
  }
}

void pool_on_cached(Block *block) {
  Pool *pool = block->pool;
  pool->used.current -= block->requested;
  block->requested = 0;
  pool->cached += block->bytes;
  update_and_schedule(pool);
}

void pool_on_reused(Block *block, uint64_t bytes) {
  block->pool->cached -= block->bytes;
  begin_use(block, bytes);
}

bool pool_disown(Block *block) {
  Pool *pool = block->pool;
  if (!pool) return false;
  bool kept = !block->converted && pool->handle && block->place.device == pool->device;
  if (block->converted) {
    pool->reserved.current -= block->bytes;
    pool->used.current -= block->requested;
    if (!block->requested) pool->cached -= block->bytes;
  } else {
    pool->lent -= block->bytes;
    if (kept) pool->kept += block->bytes;
  }
  block->pool = NULL;
  pool->blocks--;
  update_and_schedule(pool);
  free_if_finished(pool);
  return kept;
}

void pool_set_threshold(Pool *pool, uint64_t threshold) {
  pool->threshold = min(threshold, pool->max_bytes);
  update_and_schedule(pool);
}

uint64_t pools_retained_on(const Device *device) {
  uint64_t bytes = 0;
  for (const Pool *pool = pools; pool; pool = pool->next)
    if (pool->device == device) bytes += pool->cached - pool_cached_surplus(pool);
  return bytes;
}
