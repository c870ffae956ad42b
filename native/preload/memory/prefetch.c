#include "memory/prefetch.h"

#include "cuda/driver.h"
#include "cuda/sleeping_wait.h"
#include "memory/available.h"
#include "memory/pools.h"
#include "memory/prefetch_order.h"
#include "system/config.h"
#include "system/lifecycle.h"
#include "system/log.h"
#include "system/monitor.h"
#include "system/numbers.h"

// What a yield, a free or a context's end may have to wait for: about an eighth of a second over PCIe 3.
#define BATCH_BYTES (1024 * MIB)
#define BATCH_RANGES 256

typedef struct {
  CUdeviceptr address;
  uint64_t bytes;
} Range;

// The ranges all have one owner, since one context moves them.
typedef struct {
  Place place;
  Range ranges[BATCH_RANGES];
  size_t count;
} Batch;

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

static void add_to_batch(Batch *batch, BlockPiece *piece) {
  Range *last = batch->count ? &batch->ranges[batch->count - 1] : NULL;
  CUdeviceptr address = piece->key + piece->offset;
  // A call must stay within one allocation.
  if (last && piece->offset && last->address + last->bytes == address)
    last->bytes += piece->bytes;
  else
    batch->ranges[batch->count++] = (Range){address, piece->bytes};
  batch->place = piece->place;
  prefetch_order_on_prefetch(piece);
}

// Returns the first piece that is left for later batches.
static BlockPiece *fill_batch(Batch *batch, BlockPiece *piece, const BlockPiece *end) {
  batch->count = 0;
  batch_under_way = ++batches;
  for (uint64_t room = BATCH_BYTES; piece < end && batch->count < BATCH_RANGES; piece++) {
    Block *block = piece->skipped ? NULL : prefetch_order_block_of(piece);
    if (!block || !worthwhile(piece->place.device)) continue;
    if (piece->bytes > room || (batch->count && piece->place.owner != batch->place.owner)) break;
    room -= piece->bytes;
    block->batch = batch_under_way;
    add_to_batch(batch, piece);
  }
  return piece;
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

// Green contexts share their owner's memory. The oldest of them is the one to use, as it is usually the primary.
static CUcontext oldest_context_of(Owner owner) {
  CUcontext oldest = NULL;
  for (const Context *context = contexts_all(); context; context = context->next)
    if (context->place.owner == owner) oldest = context->handle;
  return oldest;
}

static bool run_batch(const Batch *batch) {
  CUcontext handle = oldest_context_of(batch->place.owner);
  if (!handle) return false;
  CUdevice ordinal = batch->place.device->ordinal;
  monitor_leave();
  CUresult result = move(handle, ordinal, batch->ranges, batch->count);
  monitor_enter();
  if (result != CUDA_SUCCESS) log_debug("a prefetch to GPU %d failed with error %d", ordinal, (int)result);
  return result == CUDA_SUCCESS;
}

static void skip_owner(Owner owner, BlockPiece *piece, const BlockPiece *end) {
  for (; piece < end; piece++) piece->skipped |= piece->place.owner == owner;
}

static void run_batches(BlockPiece *next, const BlockPiece *end, bool (*may_continue)(void)) {
  while (next < end && may_continue()) {
    Batch batch;
    next = fill_batch(&batch, next, end);
    if (batch.count && !run_batch(&batch)) skip_owner(batch.place.owner, next, end);
    batch_under_way = 0;
    monitor_notify();
  }
}

void prefetch_run(bool (*may_continue)(void)) {
  BlockPiece *pieces;
  size_t count = prefetch_order(&pieces);
  if (count) run_batches(pieces, pieces + count, may_continue);
  pending = false;
}

void prefetch_reset(void) {
  pending = false;
  batch_under_way = 0;
  prefetch_order_reset();
}
