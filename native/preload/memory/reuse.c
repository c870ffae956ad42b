#include "memory/reuse.h"

#include "memory/available.h"
#include "memory/deferred.h"
#include "system/numbers.h"

// The unused ends of blocks count toward the limit, so together they may take only this part of what is left of it.
#define SLACK_DIVISOR 8
// Sizes that keep changing would otherwise fill the limit with blocks that never fit again.
#define MOST_TIMES_PEAK 3

// What the tenant can have before it is refused, or pages against itself.
static uint64_t room_on(const Device *device) {
  uint64_t physical = minus(device->size, device->contexts * CONTEXT_BYTES);
  return minus(device->declared ? min(device->declared, physical) : physical, device->others);
}

// `spare` is the room beyond all that is in use. A pool that keeps replacing its blocks pays for each in page faults,
// so it may waste whatever it did not need even at its peak. A pool that was told to keep nothing wastes less.
static uint64_t allowed_slack(const Pool *pool, uint64_t bytes, uint64_t spare) {
  uint64_t budget = minus(spare, bytes) / SLACK_DIVISOR, in_use = pool->reserved.current - pool->cached;
  if (pool->displacing > 2 * pool->peak)
    budget = max(budget, minus(spare + in_use, max(pool->peak, plus(pool->used.current, bytes))));
  return min(pool->threshold ? bytes : bytes / SLACK_DIVISOR, minus(budget, in_use - pool->used.current));
}

Reuse reuse_or_make_way(Pool *pool, Place place, Stream stream, uint64_t bytes) {
  const Device *device = place.device;
  uint64_t room = room_on(device), in_use = minus(own_bytes(device), pools_retained_on(device));
  uint64_t shortage = minus(plus(own_bytes(device) + pool_cached_surplus(pool), bytes), room);
  uint64_t slack = allowed_slack(pool, bytes, minus(room, in_use));
  Reuse reuse = cache_take(pool, (Wanted){place.owner, stream, bytes, plus(bytes, slack), shortage > 0});
  if (reuse.block || bytes > device->size) return reuse;

  uint64_t peak = max(pool->peak, pool->used.current + bytes);
  uint64_t excess = minus(pool->reserved.current + bytes, MOST_TIMES_PEAK * peak);
  // A process that is over its room with what it uses is paging anyway, and gains nothing from a smaller cache.
  if (in_use + bytes <= room) excess = max(excess, shortage);
  if (excess && deferred_evict(pool, (Selection){.bytes = excess, .only_idle = true})) pool->displacing += bytes;
  return reuse;
}
