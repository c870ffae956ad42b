/* Memory pools, for stream-ordered allocation. */
#pragma once

#include "allocation.h"

#define REUSE_POLICIES 3

/* Bytes now, and at most since the mark was last reset. */
struct level {
  uint64_t current, high;
};

struct CUmemPoolHandle_st {
  struct handle handle;
  CUmemPoolProps properties;
  /* NULL unless its location is a GPU. */
  struct device *device;
  bool is_default, is_current, destroyed;
  struct level used, reserved;
  /* The footprint of its allocations, and the part of that whose free is queued. */
  uint64_t outstanding, freeing;
  uint64_t release_threshold;
  /* These are only stored: a queued free can always be reused. */
  int reuse[REUSE_POLICIES];
  CUmemoryPool next;
};

/* The pool that cuMemAllocAsync uses on that device. */
CUresult pool_current_on(CUmemoryPool *pool, struct device *device);

/* Takes more memory, from the GPU if the pool's is unswappable, so that it has at least this much. */
CUresult pool_grow_to(CUmemoryPool pool, uint64_t bytes);
/* Gives memory back until it has this much, or only what is outstanding. */
void pool_shrink_to(CUmemoryPool pool, uint64_t bytes);
void pools_release_surplus(void);
void pool_lend(CUmemoryPool pool, size_t size);
/* For an allocation from the pool that is being freed. */
void pool_take_back(const struct allocation *allocation);
