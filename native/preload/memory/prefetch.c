#include "memory/prefetch.h"

#include <stdlib.h>

#include "cuda/driver.h"
#include "cuda/sleeping_wait.h"
#include "memory/available.h"
#include "memory/pools.h"
#include "system/config.h"
#include "system/lifecycle.h"
#include "system/log.h"
#include "system/monitor.h"
#include "system/numbers.h"

// What a yield, a free or a context's end may have to wait for: about an eighth of a second over PCIe 3.
#define BATCH_BYTES (1024 * MIB)
#define BATCH_RANGES 256
// One fault brings in this much, so a call for less gains nothing.
#define SMALLEST_BLOCK (MIB / 16)

typedef struct {
  CUdeviceptr address;
  uint64_t bytes;
} Range;

// Addresses and not blocks, since the application may free any of them between two batches.
typedef struct {
  Owner owner;
  CUdeviceptr *addresses;
  size_t count, next;
  uint64_t offset; // into the next block
} PrefetchPlan;

static bool pending;
static uint64_t batches, batch_under_way; // the latter is 0 between batches

void prefetch_request(void) { pending = true; }
bool prefetch_pending(void) { return pending; }
bool prefetch_moves(const Block *block) { return batch_under_way && block->batch == batch_under_way; }

// All or nothing. Only the application knows which part is in use, and a wrong guess would evict that part.
static bool worthwhile(const Device *device) {
  uint64_t freed = device->deferred + pools_retained_on(device);
  uint64_t managed = plus(minus(device->used.of[MANAGED], freed), device->others);
  uint64_t room =
      minus(device->size, device->used.of[FIXED] + device->used.of[MAPPED] + device->contexts * CONTEXT_BYTES);
  if (config()->working_set) room = min(room, config()->working_set);
  if (device->claim.working_set) room = min(room, device->claim.working_set);
  return device->can_swap && managed <= room;
}

static bool belongs(const Block *block, const PrefetchPlan *plan) {
  return block && block->converted && block->place.owner == plan->owner && block->bytes >= SMALLEST_BLOCK;
}

static void add_to_plan(const Block *block, void *data) {
  PrefetchPlan *plan = data;
  if (belongs(block, plan)) plan->addresses[plan->count++] = block->key;
}

static size_t next_batch(PrefetchPlan *plan, Range *ranges) {
  size_t count = 0;
  batch_under_way = ++batches;
  for (uint64_t room = BATCH_BYTES; room && count < BATCH_RANGES && plan->next < plan->count;) {
    Block *block = block_find(POINTERS, plan->addresses[plan->next]);
    uint64_t left = belongs(block, plan) ? minus(block->bytes, plan->offset) : 0, bytes = min(left, room);
    if (bytes) {
      block->batch = batch_under_way;
      ranges[count++] = (Range){block->key + plan->offset, bytes};
    }
    room -= bytes;
    plan->offset = bytes < left ? plan->offset + bytes : 0;
    if (!plan->offset) plan->next++;
  }
  return count;
}

// The second version came with CUDA 12.2, and is the only one in the headers of 13.
static CUresult submit(Range range, CUdevice ordinal) {
  if (!driver_exports[ENTRY_cuMemPrefetchAsync_v2])
    return REAL(cuMemPrefetchAsync)(range.address, range.bytes, ordinal, CU_STREAM_LEGACY);
  CUmemLocation location = {CU_MEM_LOCATION_TYPE_DEVICE, ordinal};
  return REAL(cuMemPrefetchAsync_v2)(range.address, range.bytes, location, 0, CU_STREAM_LEGACY);
}

// Outside the monitor. The context has no other work, so its sync waits for these ranges alone.
static CUresult move(CUcontext handle, CUdevice ordinal, const Range *ranges, size_t count) {
  CUresult result = REAL(cuCtxSetCurrent)(handle);
  if (result != CUDA_SUCCESS) return result;
  for (size_t i = 0; i < count && result == CUDA_SUCCESS && !process_exiting(); i++)
    result = submit(ranges[i], ordinal);
  if (process_exiting()) return result;
  CUresult synced = sleep_until_idle(handle);
  REAL(cuCtxSetCurrent)(NULL);
  return result == CUDA_SUCCESS ? synced : result;
}

// The context is a copy, because at exit contexts end without waiting for us.
static void prefetch_context(Context context, bool (*may_continue)(void)) {
  PrefetchPlan plan = {.owner = context.place.owner, .addresses = malloc(blocks_count() * sizeof *plan.addresses)};
  if (!plan.addresses) return;
  blocks_each(add_to_plan, &plan);
  CUdevice ordinal = context.place.device->ordinal;
  CUresult result = CUDA_SUCCESS;
  while (result == CUDA_SUCCESS && plan.next < plan.count && may_continue()) {
    Range ranges[BATCH_RANGES];
    size_t count = next_batch(&plan, ranges);
    monitor_leave();
    if (count) result = move(context.handle, ordinal, ranges, count);
    monitor_enter();
    batch_under_way = 0;
    monitor_notify();
  }
  if (result != CUDA_SUCCESS) log_debug("a prefetch to GPU %d failed with error %d", ordinal, (int)result);
  free(plan.addresses);
}

// Green contexts share their owner's memory. The oldest of them is the one to use, as it is usually the primary.
static bool oldest_of_owner(const Context *context) {
  for (const Context *older = context->next; older; older = older->next)
    if (older->place.owner == context->place.owner) return false;
  return true;
}

void prefetch_run(bool (*may_continue)(void)) {
  for (Context *context = contexts_all(); context && may_continue(); context = context->next) {
    if (oldest_of_owner(context) && worthwhile(context->place.device)) prefetch_context(*context, may_continue);
    if (process_exiting()) break;
  }
  pending = false;
}

void prefetch_reset(void) {
  pending = false;
  batch_under_way = 0;
}
