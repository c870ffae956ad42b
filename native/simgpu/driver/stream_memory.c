/* Stream-ordered allocation. Each allocation has an address of its own, so that a use after its free is an error. */
#include "capture.h"
#include "pools.h"

/* In a capture these calls would make memory nodes, which are not modelled. */
static CUresult uncaptured(CUstream *stream) {
  TRY(stream_resolve(stream));
  TRY(capture_check_legacy(*stream));
  return (*stream)->capture ? CUDA_ERROR_NOT_SUPPORTED : CUDA_SUCCESS;
}

static enum memory_kind kind_of(CUmemoryPool pool) {
  if (pool->properties.allocType == CU_MEM_ALLOCATION_TYPE_MANAGED) return MEMORY_MANAGED;
  return pool->device ? MEMORY_DEVICE : MEMORY_HOST;
}

static CUresult allocate(CUdeviceptr *address, size_t size, CUmemoryPool pool, CUstream stream) {
  TRY(uncaptured(&stream));
  REQUIRE(address);
  *address = 0;
  if (!size) return CUDA_SUCCESS;
  struct device *device = stream->handle.context->device;
  if (!pool) TRY(pool_current_on(&pool, device));
  uint64_t needed, before = pool->reserved.current;
  if (__builtin_add_overflow(pool->outstanding - pool->freeing, footprint_of(size), &needed))
    return CUDA_ERROR_OUT_OF_MEMORY;
  TRY(pool_grow_to(pool, needed));
  CUresult result = allocation_create_in_pool(address, size, kind_of(pool), pool->device ? pool->device : device, pool);
  if (result) pool_shrink_to(pool, before);
  return result;
}

static void free_now(const struct work *work) {
  handle_destroy(allocation_starting_at(work->value), HANDLE_ALLOCATION);
}

static CUresult queue_free(CUdeviceptr address, CUstream stream) {
  TRY(uncaptured(&stream));
  if (!address) return CUDA_SUCCESS;
  struct allocation *allocation = allocation_starting_at(address);
  REQUIRE(allocation && !allocation->free_is_queued);
  if (allocation->kind != MEMORY_DEVICE && !allocation->pool) return CUDA_ERROR_NOT_SUPPORTED;
  TRY(queue_add(stream, &(struct work){.apply = free_now, .value = address}));
  allocation->free_is_queued = true;
  if (allocation->pool) {
    allocation->pool->used.current -= allocation->size;
    allocation->pool->freeing += footprint_of(allocation->size);
  }
  return CUDA_SUCCESS;
}

STREAM_API(cuMemAllocAsync, , 11020, _ptsz, (CUdeviceptr * address, size_t size, CUstream stream),
           allocate(address, size, NULL, stream))
STREAM_API(cuMemAllocFromPoolAsync, , 11020, _ptsz,
           (CUdeviceptr * address, size_t size, CUmemoryPool pool, CUstream stream),
           handle_is(pool, HANDLE_POOL) ? allocate(address, size, pool, stream) : CUDA_ERROR_INVALID_VALUE)
STREAM_API(cuMemFreeAsync, , 11020, _ptsz, (CUdeviceptr address, CUstream stream), queue_free(address, stream))
