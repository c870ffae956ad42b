// Stream-ordered allocations. They become managed blocks, which exist at once and so are in time for any stream.
// These stay with the driver: those in a capture, which belong to the graph and get their memory each time it runs;
// those from a pool that is not on the stream's GPU, since managed pages would move there; those from a pool that is
// not convertible; and those on a GPU that cannot swap.
#include "cuda/driver.h"
#include "hooks/allocating.h"
#include "hooks/linear_memory.h"
#include "memory/deferred.h"
#include "memory/driver_pools.h"
#include "memory/reuse.h"
#include "system/monitor.h"
#include "system/numbers.h"

typedef struct {
  CUdeviceptr *address;
  size_t bytes;
  Stream stream;
  bool names_pool;
  CUmemoryPool pool; // the named one, or else the current one of the stream's GPU
} Request;

static bool runs_directly(Stream stream) {
  CUstreamCaptureStatus status;
  return REAL(cuStreamIsCapturing)(stream.handle, &status) == CUDA_SUCCESS && status == CU_STREAM_CAPTURE_STATUS_NONE;
}

static CUresult ask_driver(Request request) {
  CUstream stream = request.stream.handle;
  return request.names_pool ? REAL(cuMemAllocFromPoolAsync)(request.address, request.bytes, request.pool, stream)
                            : REAL(cuMemAllocAsync)(request.address, request.bytes, stream);
}

// cuMemAllocAsync is allowed while another stream captures, but cuMemAllocManaged only in relaxed mode.
static CUresult allocate_new(Request request, Place place) {
  CUstreamCaptureMode mode = CU_STREAM_CAPTURE_MODE_RELAXED;
  bool relaxed = REAL(cuThreadExchangeStreamCaptureMode)(&mode) == CUDA_SUCCESS;
  CUresult result = allocate_converted(place, request.address, request.bytes);
  if (relaxed) REAL(cuThreadExchangeStreamCaptureMode)(&mode);
  monitor_enter();
  Pool *pool = pool_find(request.pool);
  Block *block = result == CUDA_SUCCESS ? block_find(POINTERS, *request.address) : NULL;
  if (pool && block) pool_adopt(pool, block);
  monitor_leave();
  return result;
}

static CUresult hand_out(Request request, Reuse reuse) {
  CUresult result = CUDA_SUCCESS;
  if (reuse.wait_for) result = REAL(cuStreamWaitEvent)(request.stream.handle, reuse.wait_for->event, 0);
  monitor_enter();
  marker_recycle(reuse.wait_for);
  if (result == CUDA_SUCCESS) {
    *request.address = reuse.block->key;
    blocks_insert(reuse.block);
  } else {
    deferred_add(reuse.block);
  }
  monitor_leave();
  return result;
}

static CUresult convert(Request request, Place place) {
  monitor_enter();
  Pool *pool = pool_find(request.pool);
  bool allowed = !pool || plus(pool->used.current, request.bytes) <= pool->max_bytes;
  Reuse reuse = pool && allowed ? reuse_or_make_way(pool, place, request.stream, request.bytes) : (Reuse){0};
  monitor_leave();
  if (!allowed) return CUDA_ERROR_OUT_OF_MEMORY;
  return reuse.block ? hand_out(request, reuse) : allocate_new(request, place);
}

// The memory that the pool keeps is charged already, so only the rest is charged here.
static Block *charge_in_pool(Request request, Device *device, MemoryKind kind) {
  monitor_enter();
  Pool *pool = pool_find(request.pool);
  uint64_t drawn = pool ? driver_pool_draw(pool, device, request.bytes) : 0;
  monitor_leave();
  // Pool memory outlives contexts.
  Block *block = block_charge((Place){device, NO_OWNER}, kind, request.bytes - drawn);
  monitor_enter();
  pool = pool_find(request.pool);
  if (block) block->bytes = request.bytes;
  if (block && pool) pool_adopt(pool, block);
  if (!block) driver_pool_put_back(pool, device, kind, drawn);
  monitor_leave();
  return block;
}

static CUresult ask_driver_for(Block *block, Request request) {
  RETURN_ALLOCATED(block, ask_driver(request), POINTERS, *request.address);
}

static CUresult leave_to_driver(Request request, Device *device, MemoryKind kind, bool pooled) {
  if (!pooled) return ask_driver_for(block_charge((Place){device, NO_OWNER}, kind, request.bytes), request);
  CUresult result = ask_driver_for(charge_in_pool(request, device, kind), request);
  monitor_enter();
  driver_pool_recount(request.pool);
  monitor_leave();
  return result;
}

// Inside the monitor. NULL if the pool's memory is not on a GPU.
static Device *home_of(const Pool *pool, Device *of_stream) {
  if (!pool || pool->location == ON_HOST) return NULL;
  return pool->location == ANYWHERE ? of_stream : device_get(pool->ordinal);
}

// A GPU that has no pools still gets converted memory, under a handle that the driver must never see.
static CUmemoryPool stand_in_pool(Device *device) { return (CUmemoryPool)device; }

static CUmemoryPool current_pool(Device *device) {
  CUmemoryPool handle;
  return REAL(cuDeviceGetMemPool)(&handle, device->ordinal) == CUDA_SUCCESS ? handle : stand_in_pool(device);
}

static CUresult allocate(Request request) {
  Place place = usable_place();
  if (!place.device || !request.address || !request.bytes) return ask_driver(request);
  if (!request.names_pool) request.pool = current_pool(place.device);
  bool captured = !runs_directly(request.stream);

  monitor_enter();
  CUmemPoolProps usual = {.allocType = CU_MEM_ALLOCATION_TYPE_PINNED,
                          .location = {CU_MEM_LOCATION_TYPE_DEVICE, place.device->ordinal}};
  const Pool *pool = request.names_pool ? pool_find(request.pool) : pool_record(request.pool, &usual);
  Device *device = home_of(pool, place.device);
  bool converts = device == place.device && device->can_swap && pool->convertible && !captured;
  MemoryKind kind = device ? pool_driver_kind(pool, device) : FIXED;
  monitor_leave();

  if (!pool && !request.names_pool) return CUDA_ERROR_OUT_OF_MEMORY;
  if (!device) return ask_driver(request);
  if (converts) return convert(request, place);
  return leave_to_driver(request, device, kind, !captured && request.pool != stand_in_pool(device));
}

static CUresult free_in_order(CUdeviceptr address, Stream stream) {
  Block *block = block_take(POINTERS, address);
  // Managed memory without an owner is from a managed pool, which the driver can free in order.
  if (!block || block->kind != MANAGED || block->place.owner == NO_OWNER || !runs_directly(stream))
    return block_settle_free(block, REAL(cuMemFreeAsync)(address, stream.handle));
  // This also records the stream's context, so that our syncs cover it.
  Marker *marker = usable_place().device ? marker_record(stream.handle, stream.context) : NULL;
  monitor_enter();
  if (!block->pool || !block->pool->handle || !cache_add(block, stream, marker)) {
    marker_recycle(marker);
    deferred_add(block);
  }
  monitor_leave();
  return CUDA_SUCCESS;
}

// The stream decides on the GPU, whichever context is current.
#define RETURN_IN_CONTEXT_OF(stream, call)                                                                \
  CUcontext current;                                                                                      \
  bool switched = REAL(cuCtxGetCurrent)(&current) == CUDA_SUCCESS && (stream).context &&                  \
                  (stream).context != current && REAL(cuCtxSetCurrent)((stream).context) == CUDA_SUCCESS; \
  CUresult result = (call);                                                                               \
  if (switched) REAL(cuCtxSetCurrent)(current);                                                           \
  return result

static CUresult allocate_in_context(Request request) { RETURN_IN_CONTEXT_OF(request.stream, allocate(request)); }

static CUresult free_in_context(CUdeviceptr address, Stream stream) {
  RETURN_IN_CONTEXT_OF(stream, free_in_order(address, stream));
}

#define DEFINE_HOOKS(suffix, identify)                                                                               \
  CUresult cuMemAllocAsync##suffix(CUdeviceptr *address, size_t bytes, CUstream stream) {                            \
    return allocate_in_context((Request){address, bytes, identify(stream), false, NULL});                            \
  }                                                                                                                  \
  CUresult cuMemAllocFromPoolAsync##suffix(CUdeviceptr *address, size_t bytes, CUmemoryPool pool, CUstream stream) { \
    return allocate_in_context((Request){address, bytes, identify(stream), true, pool});                             \
  }                                                                                                                  \
  CUresult cuMemFreeAsync##suffix(CUdeviceptr address, CUstream stream) {                                            \
    return free_in_context(address, identify(stream));                                                               \
  }

DEFINE_HOOKS(, legacy_stream)
DEFINE_HOOKS(_ptsz, per_thread_stream)
