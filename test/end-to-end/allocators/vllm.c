/* vLLM with sleep mode. Its cache is one reservation with a segment for each layer. It maps the start of each, captures
 * graphs, and then grows the segments into the memory that is still free. */
#include "tenant.h"

#define LAYERS 8
#define WEIGHT_BYTES (2 * GIB)
#define MARGIN_BYTES GIB
#define UTILIZATION 0.9

struct chunk {
  CUdeviceptr address;
  size_t size;
  CUmemGenericAllocationHandle handle;
};

static struct data weights, layers[LAYERS];
static struct chunk chunks[1 + 2 * LAYERS];
static size_t chunk_count, segment_capacity, segment_size;
static CUgraphExec decode;

static void commit(CUdeviceptr address, size_t size) {
  struct chunk *chunk = &chunks[chunk_count++];
  *chunk = (struct chunk){.address = address, .size = size};
  CUmemAllocationProp properties = device_memory(true);
  CALL(cuMemCreate, &chunk->handle, size, &properties, 0);
  CALL(cuMemMap, address, size, 0, chunk->handle, 0);
  allow_access(address, size);
}

static void grow_cache(size_t size) {
  for (struct data *layer = layers; layer < layers + LAYERS; layer++) {
    size_t committed = layer->blocks * SWEEP_STRIDE;
    commit(layer->address + committed, size - committed);
    data_grow(layer, size);
  }
}

static size_t nvml_total(void) {
  nvmlDevice_t device;
  nvmlMemory_t memory;
  CALL(nvmlInit_v2);
  CALL(nvmlDeviceGetHandleByIndex_v2, 0, &device);
  CALL(nvmlDeviceGetMemoryInfo, device, &memory);
  CALL(nvmlShutdown);
  return memory.total;
}

static void start(void) {
  /* vLLM picks its batch sizes by NVML's total, and refuses to start unless its share of CUDA's total is free. */
  IS(nvml_total() - total_memory() < GIB, true);
  IS(free_memory() >= UTILIZATION * total_memory(), true);

  CALL(cuMemAddressReserve, &weights.address, WEIGHT_BYTES, 0, 0, 0);
  commit(weights.address, WEIGHT_BYTES);
  data_grow(&weights, WEIGHT_BYTES);

  CUdeviceptr cache;
  CUmemAllocationProp properties = device_memory(true);
  segment_capacity = round_up(total_memory() / LAYERS, &properties);
  CALL(cuMemAddressReserve, &cache, LAYERS * segment_capacity, 0, 0, 0);
  for (size_t i = 0; i < LAYERS; i++) layers[i].address = cache + i * segment_capacity;
  grow_cache(SWEEP_STRIDE);
  data_sweep(&weights);
  decode = data_capture(layers, LAYERS, 1);

  segment_size = round_up((free_memory() - MARGIN_BYTES) / LAYERS, &properties);
  grow_cache(segment_size);
}

/* PyTorch asks about a tensor that it is handed, and Triton about each argument before a launch. */
static void query(void) {
  expect_device_pointer(weights.address);
  for (size_t i = 0; i < LAYERS; i++) expect_device_pointer(layers[i].address + segment_size - 1);
}

static void step(void) {
  CALL(cuGraphLaunch, decode, stream);
  for (size_t i = 0; i < LAYERS; i++) data_swept(&layers[i], 1);
  for (size_t i = 0; i < LAYERS; i++) data_sweep(&layers[i]);
  data_sweep(&weights);
}

static void release_all(void) {
  CALL(cuCtxSynchronize);
  for (struct chunk *chunk = chunks; chunk < chunks + chunk_count; chunk++) {
    CALL(cuMemUnmap, chunk->address, chunk->size);
    CALL(cuMemRelease, chunk->handle);
  }
  chunk_count = 0;
}

/* Sleep copies the weights to the host and drops the cache. The addresses, and so the graphs, are kept. */
static void go_to_sleep(void) {
  data_check(&weights);
  release_all();
  for (size_t i = 0; i < LAYERS; i++) layers[i].blocks = 0;
}

static void wake_up(void) {
  commit(weights.address, WEIGHT_BYTES);
  data_upload(&weights);
  grow_cache(segment_size);
}

static void finish(void) {
  CALL(cuGraphExecDestroy, decode);
  release_all();
  CALL(cuMemAddressFree, weights.address, WEIGHT_BYTES);
  CALL(cuMemAddressFree, layers[0].address, LAYERS * segment_capacity);
}

const struct pattern vllm = {"vllm", false, start, query, step, go_to_sleep, wake_up, finish};
