/* The pools and what they hold. A pool keeps freed memory until a synchronize finds it above its release threshold. */
#include "pools.h"

#include <stdlib.h>

static CUmemoryPool all_pools;

static bool takes_gpu_memory(CUmemoryPool pool) {
  return pool->device && pool->properties.allocType == CU_MEM_ALLOCATION_TYPE_PINNED;
}

static void raise_level(struct level *level, uint64_t bytes) {
  level->current += bytes;
  if (level->high < level->current) level->high = level->current;
}

CUresult pool_grow_to(CUmemoryPool pool, uint64_t bytes) {
  if (bytes <= pool->reserved.current) return CUDA_SUCCESS;
  uint64_t most = pool->properties.maxSize;
  if (most && (bytes - 1) / BLOCK_BYTES > (most - 1) / BLOCK_BYTES) return CUDA_ERROR_OUT_OF_MEMORY;
  if (takes_gpu_memory(pool)) TRY(device_reserve(pool->device, bytes - pool->reserved.current));
  raise_level(&pool->reserved, bytes - pool->reserved.current);
  return CUDA_SUCCESS;
}

void pool_shrink_to(CUmemoryPool pool, uint64_t bytes) {
  if (bytes < pool->outstanding) bytes = pool->outstanding;
  if (bytes >= pool->reserved.current) return;
  if (takes_gpu_memory(pool)) device_release(pool->device, pool->reserved.current - bytes);
  pool->reserved.current = bytes;
}

void pools_release_surplus(void) {
  for (CUmemoryPool pool = all_pools; pool; pool = pool->next) pool_shrink_to(pool, pool->release_threshold);
}

/* A pool that is destroyed lasts until its memory has been freed. */
static void dispose(void *object) {
  CUmemoryPool pool = object, *link = &all_pools;
  pool->destroyed = true;
  pool->is_current = false;
  pool_shrink_to(pool, 0);
  if (pool->outstanding) return;
  while (*link != pool) link = &(*link)->next;
  *link = pool->next;
  free(pool);
}

void pool_lend(CUmemoryPool pool, size_t size) {
  raise_level(&pool->used, size);
  pool->outstanding += footprint_of(size);
}

void pool_take_back(const struct allocation *allocation) {
  CUmemoryPool pool = allocation->pool;
  pool->outstanding -= footprint_of(allocation->size);
  if (allocation->free_is_queued)
    pool->freeing -= footprint_of(allocation->size);
  else
    pool->used.current -= allocation->size;
  if (pool->destroyed) dispose(pool);
}

/* Finds the device, if there is one, and clears an id that means nothing. There is one NUMA node. */
static CUresult check_place(CUmemLocation *location, CUmemAllocationType type, struct device **device) {
  bool managed = type == CU_MEM_ALLOCATION_TYPE_MANAGED;
  REQUIRE(managed || type == CU_MEM_ALLOCATION_TYPE_PINNED);
  *device = NULL;
  if (location->type == CU_MEM_LOCATION_TYPE_HOST || (managed && location->type == CU_MEM_LOCATION_TYPE_NONE))
    location->id = 0;
  else if (location->type == CU_MEM_LOCATION_TYPE_DEVICE)
    TRY(device_find(location->id, device));
  else
    REQUIRE(location->type == CU_MEM_LOCATION_TYPE_HOST_NUMA && location->id == 0);
  struct device *any;
  for (CUdevice ordinal = 0; managed && !device_find(ordinal, &any); ordinal++)
    if (!any->gpu->managed_memory) return CUDA_ERROR_NOT_SUPPORTED;
  return CUDA_SUCCESS;
}

static CUresult create(CUmemoryPool *created, CUmemPoolProps properties) {
  struct device *device;
  TRY(check_place(&properties.location, properties.allocType, &device));
  CUmemoryPool pool = handle_create(sizeof *pool, HANDLE_POOL, NULL, dispose);
  if (!pool) return CUDA_ERROR_OUT_OF_MEMORY;
  pool->properties = properties;
  pool->device = device;
  for (int i = 0; i < REUSE_POLICIES; i++) pool->reuse[i] = true;
  pool->next = all_pools;
  *created = all_pools = pool;
  return CUDA_SUCCESS;
}

API(cuMemPoolCreate, , 11020, (CUmemoryPool * pool, const CUmemPoolProps *properties)) {
  ENTER();
  REQUIRE(pool && properties);
  if (properties->allocType == CU_MEM_ALLOCATION_TYPE_MANAGED)
    REQUIRE(!properties->handleTypes && !properties->maxSize);
  if (properties->location.type == CU_MEM_LOCATION_TYPE_HOST) REQUIRE(!properties->handleTypes);
  return create(pool, *properties);
}

API(cuMemPoolDestroy, , 11020, (CUmemoryPool pool)) {
  ENTER();
  REQUIRE(handle_is(pool, HANDLE_POOL) && !pool->is_default);
  return handle_destroy(pool, HANDLE_POOL);
}

static bool serves(CUmemoryPool pool, CUmemLocation location, CUmemAllocationType type) {
  const CUmemPoolProps *own = &pool->properties;
  return own->allocType == type && own->location.type == location.type && own->location.id == location.id;
}

/* Where no pool was set, the current one is the default one. */
static CUresult find(CUmemoryPool *found, CUmemLocation location, CUmemAllocationType type, bool current) {
  struct device *device;
  REQUIRE(found);
  TRY(check_place(&location, type, &device));
  *found = NULL;
  for (CUmemoryPool pool = all_pools; pool; pool = pool->next)
    if (serves(pool, location, type) && ((current && pool->is_current) || (pool->is_default && !*found))) *found = pool;
  if (*found) return CUDA_SUCCESS;
  TRY(create(found, (CUmemPoolProps){.allocType = type, .location = location}));
  (*found)->is_default = true;
  return CUDA_SUCCESS;
}

static CUresult make_current(CUmemoryPool chosen, CUmemLocation location, CUmemAllocationType type) {
  struct device *device;
  TRY(check_place(&location, type, &device));
  REQUIRE(handle_is(chosen, HANDLE_POOL) && serves(chosen, location, type));
  for (CUmemoryPool pool = all_pools; pool; pool = pool->next)
    if (serves(pool, location, type)) pool->is_current = pool == chosen;
  return CUDA_SUCCESS;
}

static CUmemLocation gpu_location(CUdevice ordinal) { return (CUmemLocation){CU_MEM_LOCATION_TYPE_DEVICE, ordinal}; }

CUresult pool_current_on(CUmemoryPool *pool, struct device *device) {
  return find(pool, gpu_location(device->ordinal), CU_MEM_ALLOCATION_TYPE_PINNED, true);
}

API(cuDeviceGetDefaultMemPool, , 11020, (CUmemoryPool * pool, CUdevice ordinal)) {
  ENTER();
  return find(pool, gpu_location(ordinal), CU_MEM_ALLOCATION_TYPE_PINNED, false);
}

API(cuDeviceGetMemPool, , 11020, (CUmemoryPool * pool, CUdevice ordinal)) {
  ENTER_DEVICE(ordinal);
  return pool_current_on(pool, device);
}

API(cuDeviceSetMemPool, , 11020, (CUdevice ordinal, CUmemoryPool pool)) {
  ENTER();
  return make_current(pool, gpu_location(ordinal), CU_MEM_ALLOCATION_TYPE_PINNED);
}

API(cuMemGetDefaultMemPool, , 13000, (CUmemoryPool * pool, CUmemLocation *location, CUmemAllocationType type)) {
  ENTER();
  REQUIRE(location);
  return find(pool, *location, type, false);
}

API(cuMemGetMemPool, , 13000, (CUmemoryPool * pool, CUmemLocation *location, CUmemAllocationType type)) {
  ENTER();
  REQUIRE(location);
  return find(pool, *location, type, true);
}

API(cuMemSetMemPool, , 13000, (CUmemLocation * location, CUmemAllocationType type, CUmemoryPool pool)) {
  ENTER();
  REQUIRE(location);
  return make_current(pool, *location, type);
}
