// The calls that give out pools, and those that set, read and trim them. Every handle passes through here first, so
// stream_memory.c knows where each pool's memory belongs. The exception is an imported pool, which cannot allocate.
#include "cuda/driver.h"
#include "memory/deferred.h"
#include "memory/driver_pools.h"
#include "system/monitor.h"
#include "system/numbers.h"

static bool record(CUmemoryPool handle, const CUmemPoolProps *properties) {
  monitor_enter();
  bool recorded = pool_record(handle, properties) != NULL;
  monitor_leave();
  return recorded;
}

CUresult cuMemPoolCreate(CUmemoryPool *handle, const CUmemPoolProps *properties) {
  CUresult result = REAL(cuMemPoolCreate)(handle, properties);
  if (result != CUDA_SUCCESS || record(*handle, properties)) return result;
  REAL(cuMemPoolDestroy)(*handle);
  return CUDA_ERROR_OUT_OF_MEMORY;
}

// A pool that has no record yet was not created by the application, so it is a default one.
static CUresult found(CUresult result, const CUmemoryPool *handle, const CUmemLocation *location,
                      CUmemAllocationType type) {
  if (result != CUDA_SUCCESS) return result;
  return record(*handle, &(CUmemPoolProps){.allocType = type, .location = *location}) ? result
                                                                                      : CUDA_ERROR_OUT_OF_MEMORY;
}

static CUresult found_on_gpu(CUresult result, const CUmemoryPool *handle, CUdevice ordinal) {
  return found(result, handle, &(CUmemLocation){CU_MEM_LOCATION_TYPE_DEVICE, ordinal}, CU_MEM_ALLOCATION_TYPE_PINNED);
}

CUresult cuDeviceGetDefaultMemPool(CUmemoryPool *handle, CUdevice ordinal) {
  return found_on_gpu(REAL(cuDeviceGetDefaultMemPool)(handle, ordinal), handle, ordinal);
}

CUresult cuDeviceGetMemPool(CUmemoryPool *handle, CUdevice ordinal) {
  return found_on_gpu(REAL(cuDeviceGetMemPool)(handle, ordinal), handle, ordinal);
}

CUresult cuMemGetDefaultMemPool(CUmemoryPool *handle, CUmemLocation *location, CUmemAllocationType type) {
  return found(REAL(cuMemGetDefaultMemPool)(handle, location, type), handle, location, type);
}

CUresult cuMemGetMemPool(CUmemoryPool *handle, CUmemLocation *location, CUmemAllocationType type) {
  return found(REAL(cuMemGetMemPool)(handle, location, type), handle, location, type);
}

// The driver does not wait here. Staying inside the monitor keeps a new pool from taking the handle before the old
// record is gone.
CUresult cuMemPoolDestroy(CUmemoryPool handle) {
  cuMemPoolDestroy_fn destroy = REAL(cuMemPoolDestroy);
  monitor_enter();
  CUresult result = destroy(handle);
  Pool *pool = result == CUDA_SUCCESS ? pool_find(handle) : NULL;
  if (pool) {
    deferred_evict(pool, (Selection){.bytes = UINT64_MAX});
    pool_forget(pool);
  }
  monitor_leave();
  return result;
}

CUresult cuMemPoolTrimTo(CUmemoryPool handle, size_t bytes_to_keep) {
  CUresult result = REAL(cuMemPoolTrimTo)(handle, bytes_to_keep);
  monitor_enter();
  Pool *pool = result == CUDA_SUCCESS ? pool_find(handle) : NULL;
  if (pool && pool->device) {
    driver_pool_refund(pool);
    uint64_t spare = minus(pool->reserved.current + pool->lent + pool->kept, bytes_to_keep);
    deferred_evict(pool, (Selection){.bytes = spare, .never_more = true});
    deferred_await_briefly(pool->device);
  }
  monitor_leave();
  return result;
}

static void set(Pool *pool, CUmemPool_attribute attribute, const void *value) {
  if (attribute == CU_MEMPOOL_ATTR_RELEASE_THRESHOLD) pool_set_threshold(pool, *(const cuuint64_t *)value);
  if (attribute == CU_MEMPOOL_ATTR_REUSE_ALLOW_INTERNAL_DEPENDENCIES) pool->may_insert_waits = *(const int *)value;
  if (attribute == CU_MEMPOOL_ATTR_USED_MEM_HIGH) pool->used.high = pool->used.current;
  if (attribute == CU_MEMPOOL_ATTR_RESERVED_MEM_HIGH) pool->reserved.high = pool->reserved.current;
}

CUresult cuMemPoolSetAttribute(CUmemoryPool handle, CUmemPool_attribute attribute, void *value) {
  CUresult result = REAL(cuMemPoolSetAttribute)(handle, attribute, value);
  monitor_enter();
  Pool *pool = result == CUDA_SUCCESS ? pool_find(handle) : NULL;
  if (pool) set(pool, attribute, value);
  monitor_leave();
  return result;
}

// After a sync the driver's pool would have let go of its surplus. Whoever looks sees the same of ours.
static uint64_t reserved_now(Pool *pool) {
  driver_pool_refund(pool);
  if (pool_cached_surplus(pool)) {
    cache_poll(pool);
    deferred_evict(pool, (Selection){.bytes = pool_cached_surplus(pool), .only_idle = true});
  }
  return pool->reserved.current;
}

// The driver's statistics lack the converted blocks.
static void add_converted(Pool *pool, CUmemPool_attribute attribute, cuuint64_t *value) {
  if (attribute == CU_MEMPOOL_ATTR_USED_MEM_CURRENT) *value += pool->used.current;
  if (attribute == CU_MEMPOOL_ATTR_USED_MEM_HIGH) *value += pool->used.high;
  if (attribute == CU_MEMPOOL_ATTR_RESERVED_MEM_CURRENT) *value += reserved_now(pool);
  if (attribute == CU_MEMPOOL_ATTR_RESERVED_MEM_HIGH) *value += pool->reserved.high;
}

CUresult cuMemPoolGetAttribute(CUmemoryPool handle, CUmemPool_attribute attribute, void *value) {
  CUresult result = REAL(cuMemPoolGetAttribute)(handle, attribute, value);
  monitor_enter();
  Pool *pool = result == CUDA_SUCCESS ? pool_find(handle) : NULL;
  if (pool) add_converted(pool, attribute, value);
  monitor_leave();
  return result;
}
