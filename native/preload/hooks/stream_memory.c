// Stream-ordered allocations. They become managed blocks, which exist at once and so are in time for any stream.
// Three kinds stay with the driver and count as fixed: those in a capture, which belong to the graph and get their
// memory each time it runs; those from a pool that can be exported; and those on a GPU that cannot swap.
#include "cuda/driver.h"
#include "hooks/linear_memory.h"
#include "memory/allocation.h"
#include "memory/deferred.h"
#include "system/monitor.h"

static bool runs_directly(Stream stream) {
  CUstreamCaptureStatus status;
  return REAL(cuStreamIsCapturing)(stream.handle, &status) == CUDA_SUCCESS && status == CU_STREAM_CAPTURE_STATUS_NONE;
}

static CUresult allocate_or_reuse(Place place, CUdeviceptr *address, size_t bytes, Stream stream) {
  monitor_enter();
  Block *block = deferred_reuse(stream, place.owner, bytes);
  monitor_leave();
  if (block) {
    *address = block->key;
    block_keep(block, POINTERS, *address);
    return CUDA_SUCCESS;
  }
  // cuMemAllocAsync is allowed while another stream captures, but cuMemAllocManaged only in relaxed mode.
  CUstreamCaptureMode mode = CU_STREAM_CAPTURE_MODE_RELAXED;
  bool relaxed = REAL(cuThreadExchangeStreamCaptureMode)(&mode) == CUDA_SUCCESS;
  CUresult result = allocate_converted(place, address, bytes);
  if (relaxed) REAL(cuThreadExchangeStreamCaptureMode)(&mode);
  return result;
}

// `pool` is NULL for the stream's own.
static CUresult ask_driver(CUdeviceptr *address, size_t bytes, const CUmemoryPool *pool, Stream stream) {
  return pool ? REAL(cuMemAllocFromPoolAsync)(address, bytes, *pool, stream.handle)
              : REAL(cuMemAllocAsync)(address, bytes, stream.handle);
}

static CUresult allocate_in_context(CUdeviceptr *address, size_t bytes, const CUmemoryPool *pool, Stream stream) {
  monitor_enter();
  const Block *special = pool ? block_find(POOLS, (uintptr_t)*pool) : NULL;
  bool on_host = special && special->on_host, pinned = special != NULL;
  monitor_leave();

  Place place = usable_place();
  if (!place.device || !address || !bytes || on_host || (pool && !*pool))
    return ask_driver(address, bytes, pool, stream);
  if (place.device->can_swap && !pinned && runs_directly(stream))
    return allocate_or_reuse(place, address, bytes, stream);
  // Pool memory outlives contexts.
  Block *block = block_charge((Place){place.device, NO_OWNER}, FIXED, bytes);
  RETURN_ALLOCATED(block, ask_driver(address, bytes, pool, stream), POINTERS, *address);
}

// The memory belongs on the stream's GPU, whichever context is current.
static CUresult allocate(CUdeviceptr *address, size_t bytes, const CUmemoryPool *pool, Stream stream) {
  CUcontext current;
  bool switched = REAL(cuCtxGetCurrent)(&current) == CUDA_SUCCESS && stream.context && stream.context != current &&
                  REAL(cuCtxSetCurrent)(stream.context) == CUDA_SUCCESS;
  CUresult result = allocate_in_context(address, bytes, pool, stream);
  if (switched) REAL(cuCtxSetCurrent)(current);
  return result;
}

static CUresult free_in_order(CUdeviceptr address, Stream stream) {
  Block *block = block_take(POINTERS, address);
  if (!block || block->kind != MANAGED || !runs_directly(stream))
    return block_settle_free(block, REAL(cuMemFreeAsync)(address, stream.handle));
  monitor_enter();
  deferred_add(block, stream);
  monitor_leave();
  return CUDA_SUCCESS;
}

#define DEFINE_HOOKS(suffix, identify)                                                                               \
  CUresult cuMemAllocAsync##suffix(CUdeviceptr *address, size_t bytes, CUstream stream) {                            \
    return allocate(address, bytes, NULL, identify(stream));                                                         \
  }                                                                                                                  \
  CUresult cuMemAllocFromPoolAsync##suffix(CUdeviceptr *address, size_t bytes, CUmemoryPool pool, CUstream stream) { \
    return allocate(address, bytes, &pool, identify(stream));                                                        \
  }                                                                                                                  \
  CUresult cuMemFreeAsync##suffix(CUdeviceptr address, CUstream stream) {                                            \
    return free_in_order(address, identify(stream));                                                                 \
  }

DEFINE_HOOKS(, legacy_stream)
DEFINE_HOOKS(_ptsz, per_thread_stream)

// Only pools whose memory cannot be replaced are recorded.
CUresult cuMemPoolCreate(CUmemoryPool *pool, const CUmemPoolProps *properties) {
  bool on_host = properties && properties->location.type != CU_MEM_LOCATION_TYPE_DEVICE;
  if (!properties || (!on_host && properties->handleTypes == CU_MEM_HANDLE_TYPE_NONE))
    return REAL(cuMemPoolCreate)(pool, properties);
  Block *block = block_charge((Place){0}, FIXED, 0);
  if (block) block->on_host = on_host;
  RETURN_ALLOCATED(block, REAL(cuMemPoolCreate)(pool, properties), POOLS, (uintptr_t)*pool);
}

CUresult cuMemPoolDestroy(CUmemoryPool pool) {
  Block *block = block_take(POOLS, (uintptr_t)pool);
  return block_settle_free(block, REAL(cuMemPoolDestroy)(pool));
}
