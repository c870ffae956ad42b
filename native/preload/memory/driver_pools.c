#include "memory/driver_pools.h"

#include "cuda/driver.h"
#include "memory/accounting.h"
#include "system/monitor.h"
#include "system/numbers.h"

uint64_t driver_pool_draw(Pool *pool, const Device *device, uint64_t bytes) {
  uint64_t drawn = pool->device == device ? min(pool->kept, bytes) : 0;
  pool_set_kept(pool, pool->kept - drawn);
  return drawn;
}

// A driver that cannot say, as before CUDA 11.3, is taken to keep nothing.
static uint64_t kept_by_driver(const Pool *pool) {
  cuuint64_t reserved = 0;
  REAL(cuMemPoolGetAttribute)(pool->handle, CU_MEMPOOL_ATTR_RESERVED_MEM_CURRENT, &reserved);
  return minus(reserved, pool->lent);
}

static void lower_to(Pool *pool, uint64_t kept) {
  if (kept >= pool->kept) return;
  uint64_t gone = pool->kept - kept;
  pool_set_kept(pool, kept);
  accounting_refund(pool->device, pool_driver_kind(pool, pool->device), gone);
}

void driver_pool_refund(Pool *pool) {
  if (pool->kept) lower_to(pool, kept_by_driver(pool));
}

// Trimming waits for no work, so it may be done inside the monitor, which keeps the pool from being destroyed.
static void trim(Pool *pool, uint64_t bytes_to_keep) {
  REAL(cuMemPoolTrimTo)(pool->handle, bytes_to_keep);
  driver_pool_refund(pool);
}

void driver_pool_put_back(Pool *pool, Device *device, MemoryKind kind, uint64_t bytes) {
  if (pool && pool->device == device) {
    pool_set_kept(pool, pool->kept + bytes);
    driver_pool_refund(pool);
  } else if (bytes) {
    accounting_refund(device, kind, bytes);
  }
}

// If the limit has no room for the driver's extra, the allocation stands, and the driver gives up what it can.
void driver_pool_recount(CUmemoryPool handle) {
  Pool *pool = pool_find(handle);
  if (!pool || !pool->device) return;
  Device *device = pool->device;
  MemoryKind kind = pool_driver_kind(pool, device);
  uint64_t kept = kept_by_driver(pool), more = minus(kept, pool->kept);
  lower_to(pool, kept);
  if (!more) return;
  bool charged = accounting_charge(device, kind, more);
  // Another thread may have destroyed the pool, or counted it too, while we waited.
  pool = pool_find(handle);
  if (charged) driver_pool_put_back(pool, device, kind, more);
  if (!charged && pool) trim(pool, 0);
}

// The driver frees in whole pieces, so asking for a part may gain nothing.
static bool give_up(Pool *pool, uint64_t bytes) {
  uint64_t before = pool->kept;
  driver_pool_refund(pool);
  if (pool->kept == before) trim(pool, pool->lent + minus(before, bytes));
  if (pool->kept == before) trim(pool, 0);
  return pool->kept < before;
}

bool driver_pools_trim(const Device *device, uint64_t bytes) {
  for (Pool *pool = pools_all(); pool; pool = pool->next)
    if (pool->device == device && pool->kept && give_up(pool, bytes)) return true;
  return false;
}
