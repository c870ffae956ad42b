/* A pool's settings and statistics. */
#include "pools.h"

#define ENTER_POOL() \
  ENTER();           \
  REQUIRE(handle_is(pool, HANDLE_POOL))

static int *reuse_policy(CUmemoryPool pool, CUmemPool_attribute attribute) {
  unsigned index = attribute - CU_MEMPOOL_ATTR_REUSE_FOLLOW_EVENT_DEPENDENCIES;
  return index < REUSE_POLICIES ? &pool->reuse[index] : NULL;
}

static uint64_t *byte_count(CUmemoryPool pool, CUmemPool_attribute attribute) {
  uint64_t *const counts[] = {
      [CU_MEMPOOL_ATTR_RELEASE_THRESHOLD] = &pool->release_threshold,
      [CU_MEMPOOL_ATTR_RESERVED_MEM_CURRENT] = &pool->reserved.current,
      [CU_MEMPOOL_ATTR_RESERVED_MEM_HIGH] = &pool->reserved.high,
      [CU_MEMPOOL_ATTR_USED_MEM_CURRENT] = &pool->used.current,
      [CU_MEMPOOL_ATTR_USED_MEM_HIGH] = &pool->used.high,
  };
  return attribute < sizeof counts / sizeof *counts ? counts[attribute] : NULL;
}

API(cuMemPoolGetAttribute, , 11020, (CUmemoryPool pool, CUmemPool_attribute attribute, void *value)) {
  ENTER_POOL();
  REQUIRE(value);
  const int *policy = reuse_policy(pool, attribute);
  const uint64_t *bytes = byte_count(pool, attribute);
  if (policy) *(int *)value = *policy;
  if (bytes) *(uint64_t *)value = *bytes;
  return policy || bytes ? CUDA_SUCCESS : CUDA_ERROR_NOT_SUPPORTED;
}

API(cuMemPoolSetAttribute, , 11020, (CUmemoryPool pool, CUmemPool_attribute attribute, void *value)) {
  ENTER_POOL();
  REQUIRE(value);
  int *policy = reuse_policy(pool, attribute);
  if (policy) {
    *policy = *(int *)value;
  } else if (attribute == CU_MEMPOOL_ATTR_RELEASE_THRESHOLD) {
    pool->release_threshold = *(uint64_t *)value;
  } else {
    /* A high-water mark can only be reset, and the other statistics cannot be set. */
    REQUIRE(attribute == CU_MEMPOOL_ATTR_USED_MEM_HIGH || attribute == CU_MEMPOOL_ATTR_RESERVED_MEM_HIGH);
    REQUIRE(*(uint64_t *)value == 0);
    struct level *level = attribute == CU_MEMPOOL_ATTR_USED_MEM_HIGH ? &pool->used : &pool->reserved;
    level->high = level->current;
  }
  return CUDA_SUCCESS;
}

API(cuMemPoolTrimTo, , 11020, (CUmemoryPool pool, size_t bytes_to_keep)) {
  ENTER_POOL();
  pool_shrink_to(pool, bytes_to_keep);
  return CUDA_SUCCESS;
}
