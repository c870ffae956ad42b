/* llama.cpp keeps its weights in plain allocations, and its scratch memory in ggml's pool. The pool releases each
 * handle as soon as it is mapped, and unmaps them all in one call. */
#include "tenant.h"

#define WEIGHT_BYTES (8 * GIB)
#define POOL_ADDRESSES (32 * GIB)

static struct data weights, pool;

static void grow_pool(size_t wanted) {
  CUmemAllocationProp properties = device_memory(false);
  CUmemGenericAllocationHandle handle;
  size_t size = round_up(wanted, &properties), old_size = pool.blocks * SWEEP_STRIDE;
  CALL(cuMemCreate, &handle, size, &properties, 0);
  if (!pool.address) CALL(cuMemAddressReserve, &pool.address, POOL_ADDRESSES, 0, 0, 0);
  CALL(cuMemMap, pool.address + old_size, size, 0, handle, 0);
  CALL(cuMemRelease, handle);
  allow_access(pool.address + old_size, size);
  data_grow(&pool, old_size + size);
}

static void fill_pool(void) {
  const size_t requests[] = {128, 70 * MIB, 3 * GIB, 1000 * MIB + 1};
  for (size_t i = 0; i < sizeof requests / sizeof *requests; i++) grow_pool(requests[i]);
}

static void drop_pool(void) {
  CALL(cuMemUnmap, pool.address, pool.blocks * SWEEP_STRIDE);
  CALL(cuMemAddressFree, pool.address, POOL_ADDRESSES);
  pool.address = pool.blocks = 0;
}

static void start(void) {
  /* llama.cpp puts as many layers on the GPU as fit in what is free. */
  IS(free_memory() > WEIGHT_BYTES, true);
  CALL(cuMemAlloc_v2, &weights.address, WEIGHT_BYTES);
  data_grow(&weights, WEIGHT_BYTES);
  fill_pool();
}

static void query(void) {
  expect_device_pointer(weights.address);
  expect_device_pointer(pool.address);
}

/* Each prompt is longer than the last, so the pool grows before the step's first kernel. */
static void step(void) {
  grow_pool(100 * MIB);
  data_sweep(&pool);
  data_sweep(&weights);
}

static void finish(void) {
  drop_pool();
  CALL(cuMemFree_v2, weights.address);
}

const struct pattern llama = {"llama.cpp", true, start, query, step, drop_pool, fill_pool, finish};
