#include "memory/deferred.h"

#include "cuda/captures.h"
#include "memory/driver_pools.h"
#include "system/lifecycle.h"
#include "system/monitor.h"
#include "system/numbers.h"
#include "upcalls.h"

#define EXIT_POLL_MS 100
#define BRIEF_WAIT_MS 1000

static Block *waiting;
static Block *covered;                // those that the sync under way covers
static uint64_t leaving[MAX_DEVICES]; // the size of both
static uint64_t syncs_started;

static Block *pop(Block **link) {
  Block *block = *link;
  if (block) *link = block->next;
  return block;
}

static void push(Block *block) {
  block->place.device->deferred += block->bytes;
  leaving[block->place.device->ordinal] += block->bytes;
  block->next = waiting;
  waiting = block;
}

void deferred_add(Block *block) {
  pool_disown(block);
  push(block);
  pools_set_due(now_ms() + LINGER_MS);
}

static uint64_t evict(Pool *pool, Selection selection) {
  Block *list = NULL;
  uint64_t bytes = cache_evict(pool, selection, &list);
  while (list) push(pop(&list));
  return bytes;
}

uint64_t deferred_evict(Pool *pool, Selection selection) {
  uint64_t bytes = evict(pool, selection);
  if (bytes) pools_set_due(0);
  return bytes;
}

static const Block *find_in(const Block *block, CUdeviceptr address) {
  while (block && block->key != address) block = block->next;
  return block;
}

const Block *deferred_find(CUdeviceptr address) {
  const Block *block = cache_find(address);
  if (!block) block = find_in(waiting, address);
  return block ? block : find_in(covered, address);
}

// Waits for a sync that starts after now, and for its frees. It gives up once nothing has gone for `patience_ms`.
static bool await_sync(const Device *device, uint64_t patience_ms) {
  if (!threads_running()) return false;
  pools_set_due(0);
  uint64_t ours = syncs_started + 1, left = leaving[device->ordinal], deadline = plus(now_ms(), patience_ms);
  while (syncs_started < ours || (syncs_started == ours && drain_in_driver())) {
    if (left != leaving[device->ordinal]) {
      left = leaving[device->ordinal];
      if (!left) break;
      deadline = plus(now_ms(), patience_ms);
    }
    if (captures_open() || process_exiting() || now_ms() >= deadline) return false;
    monitor_wait(now_ms() + EXIT_POLL_MS);
  }
  return true;
}

void deferred_await_briefly(const Device *device) {
  if (leaving[device->ordinal]) await_sync(device, BRIEF_WAIT_MS);
}

static uint64_t kept_by_driver_on(const Device *device) {
  uint64_t bytes = 0;
  for (const Pool *pool = pools_all(); pool; pool = pool->next)
    if (pool->device == device) bytes += pool->kept;
  return bytes;
}

bool deferred_make_room(const Device *device, uint64_t bytes) {
  if (driver_pools_trim(device, bytes)) return true;
  // Blocks cannot go during a capture, so they had better stay where they can be used.
  if (captures_open()) return false;
  for (Pool *pool = pools_all(); pool; pool = pool->next)
    if (pool->device == device) evict(pool, (Selection){.bytes = minus(bytes, leaving[device->ordinal])});
  if (leaving[device->ordinal]) return await_sync(device, NEVER);

  // The driver can give up a block only once its stream is past the free.
  uint64_t kept = kept_by_driver_on(device);
  if (!kept || !await_sync(device, NEVER)) return false;
  return driver_pools_trim(device, bytes) || kept_by_driver_on(device) < kept;
}

uint64_t deferred_due_at(void) { return pools_due_at(); }

void deferred_on_sync_start(void) {
  syncs_started++;
  cache_on_sync_start();
  uint64_t now = now_ms();
  if (now < pools_due_at()) return;
  bool more_to_go = false;
  for (Pool *pool = pools_all(); pool; pool = pool->next) {
    if (pool_cached_surplus(pool) && !process_exiting()) cache_poll(pool);
    evict(pool, (Selection){.bytes = pool_cached_surplus(pool), .freed_by = now - LINGER_MS});
    more_to_go |= pool_cached_surplus(pool) > 0;
  }
  pools_clear_due();
  if (more_to_go) pools_set_due(now + LINGER_MS);
  covered = waiting;
  waiting = NULL;
}

Block *deferred_next_finished(void) {
  if (covered) return pop(&covered);
  cache_on_sync_end();
  // A sync is when the driver's pools release what is above their thresholds.
  for (Pool *pool = pools_all(); pool; pool = pool->next) driver_pool_refund(pool);
  return NULL;
}

void deferred_on_freed(Block *block) {
  block->place.device->deferred -= block->bytes;
  leaving[block->place.device->ordinal] -= block->bytes;
  block_release(block);
}

void deferred_forget_stream(CUstream handle) { cache_forget_stream(handle); }
void deferred_before_teardown(void) { cache_drop_markers(); }

void deferred_drop_owner(Owner owner) {
  for (Pool *pool = pools_all(); pool; pool = pool->next) evict(pool, (Selection){.bytes = UINT64_MAX, .owner = owner});
  for (Block **link = &waiting; *link;) {
    if ((*link)->place.owner == owner)
      deferred_on_freed(pop(link));
    else
      link = &(*link)->next;
  }
}

void deferred_reset(void) {
  cache_abandon_markers();
  for (Pool *pool = pools_all(), *next; pool; pool = next) {
    next = pool->next;
    evict(pool, (Selection){.bytes = UINT64_MAX});
    pool_forget(pool);
  }
  while (waiting) deferred_on_freed(pop(&waiting));
  while (covered) deferred_on_freed(pop(&covered));
  pools_clear_due();
}
