/* Stream-ordered allocation. A pool keeps nothing back: freed memory returns to the GPU at once. */
#include "pools.h"

#include <stdlib.h>

#include "allocation.h"
#include "capture.h"

/* A pool that is destroyed lasts until its memory has been freed. */
static void dispose(void *object) {
  CUmemoryPool pool = object;
  pool->destroyed = true;
  if (!pool->used.current) free(pool);
}

static void raise_level(struct level *level, uint64_t bytes) {
  level->current += bytes;
  if (level->high < level->current) level->high = level->current;
}

void pool_take_back(CUmemoryPool pool, size_t size) {
  pool->used.current -= size;
  pool->reserved.current -= footprint_of(size);
  if (pool->destroyed) dispose(pool);
}

static CUresult create_pool(CUmemoryPool *pool, struct device *device) {
  *pool = handle_create(sizeof **pool, HANDLE_POOL, NULL, dispose);
  if (!*pool) return CUDA_ERROR_OUT_OF_MEMORY;
  (*pool)->device = device;
  for (int i = 0; i < REUSE_POLICIES; i++) (*pool)->reuse[i] = true;
  return CUDA_SUCCESS;
}

static CUresult find_default(CUmemoryPool *pool, struct device *device) {
  if (!device->default_pool) TRY(create_pool(&device->default_pool, device));
  *pool = device->default_pool;
  return CUDA_SUCCESS;
}

static CUresult default_pool(CUmemoryPool *pool, CUdevice ordinal) {
  ENTER_DEVICE(ordinal);
  REQUIRE(pool);
  return find_default(pool, device);
}

API(cuDeviceGetDefaultMemPool, , 11020, (CUmemoryPool * pool, CUdevice device)) { return default_pool(pool, device); }
API(cuDeviceGetMemPool, , 11020, (CUmemoryPool * pool, CUdevice device)) { return default_pool(pool, device); }

API(cuMemPoolCreate, , 11020, (CUmemoryPool * pool, const CUmemPoolProps *properties)) {
  ENTER();
  REQUIRE(pool && properties);
  if (properties->allocType != CU_MEM_ALLOCATION_TYPE_PINNED || properties->maxSize) return CUDA_ERROR_NOT_SUPPORTED;
  struct device *device;
  TRY(device_at(properties->location, &device));
  return create_pool(pool, device);
}

API(cuMemPoolDestroy, , 11020, (CUmemoryPool pool)) {
  ENTER();
  REQUIRE(handle_is(pool, HANDLE_POOL) && pool != pool->device->default_pool);
  return handle_destroy(pool, HANDLE_POOL);
}

/* In a capture these calls would make memory nodes, which are not modelled. */
static CUresult uncaptured(CUstream *stream) {
  TRY(stream_resolve(stream));
  TRY(capture_check_legacy(*stream));
  return (*stream)->capture ? CUDA_ERROR_NOT_SUPPORTED : CUDA_SUCCESS;
}

static CUresult allocate(CUdeviceptr *address, size_t size, CUmemoryPool pool, CUstream stream) {
  TRY(uncaptured(&stream));
  REQUIRE(address);
  *address = 0;
  if (!size) return CUDA_SUCCESS;
  struct device *device = pool ? pool->device : stream->handle.context->device;
  if (!pool) TRY(find_default(&pool, device));
  TRY(allocation_create(address, size, MEMORY_DEVICE, device, NULL));
  allocation_starting_at(*address)->pool = pool;
  raise_level(&pool->used, size);
  raise_level(&pool->reserved, footprint_of(size));
  return CUDA_SUCCESS;
}

static void free_now(const struct work *work) {
  handle_destroy(allocation_starting_at(work->value), HANDLE_ALLOCATION);
}

static CUresult queue_free(CUdeviceptr address, CUstream stream) {
  TRY(uncaptured(&stream));
  if (!address) return CUDA_SUCCESS;
  struct allocation *allocation = allocation_starting_at(address);
  REQUIRE(allocation && !allocation->free_is_queued);
  if (allocation->kind != MEMORY_DEVICE) return CUDA_ERROR_NOT_SUPPORTED;
  TRY(queue_add(stream, &(struct work){.apply = free_now, .value = address}));
  allocation->free_is_queued = true;
  return CUDA_SUCCESS;
}

STREAM_API(cuMemAllocAsync, , 11020, _ptsz, (CUdeviceptr * address, size_t size, CUstream stream),
           allocate(address, size, NULL, stream))
STREAM_API(cuMemAllocFromPoolAsync, , 11020, _ptsz,
           (CUdeviceptr * address, size_t size, CUmemoryPool pool, CUstream stream),
           handle_is(pool, HANDLE_POOL) ? allocate(address, size, pool, stream) : CUDA_ERROR_INVALID_VALUE)
STREAM_API(cuMemFreeAsync, , 11020, _ptsz, (CUdeviceptr address, CUstream stream), queue_free(address, stream))
