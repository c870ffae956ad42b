/* Memory pools, for stream-ordered allocation. */
#pragma once

#include "driver.h"

#define REUSE_POLICIES 3

/* Bytes now, and at most since the mark was last reset. */
struct level {
  uint64_t current, high;
};

struct CUmemPoolHandle_st {
  struct handle handle;
  struct device *device;
  struct level used, reserved;
  bool destroyed;
  /* These are only stored, since a pool keeps nothing back to reuse or to release. */
  int reuse[REUSE_POLICIES];
  uint64_t release_threshold;
};

/* For an allocation from the pool that is being freed. */
void pool_take_back(CUmemoryPool pool, size_t size);
