/* Maps memory as frameworks do, waits while it is evicted, then works on it and compares every byte. */
#include "eviction.h"

#include <inttypes.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>

#include "driver_calls.h"
#include "program.h"
#include "sweep.h"

#define MIB (1ULL << 20)
enum { GRAPH_STEP = 1, KERNEL_STEP };

/* They lie in this order, and a second mapping of the last follows them. */
enum { LARGE, RELEASED, MAPPED_TWICE, REGION_COUNT };
/* The first is larger than two of the pieces in which the library moves memory, and no multiple of them. */
static size_t sizes[REGION_COUNT] = {160 * MIB, 64 * MIB, 32 * MIB};

static CUdeviceptr start;
static size_t total;
static CUfunction sweep;
static CUstream stream;

static size_t alias_size(void) { return sizes[MAPPED_TWICE]; }

static void map_regions(CUdevice device) {
  CUmemAllocationProp properties = {.type = CU_MEM_ALLOCATION_TYPE_PINNED,
                                    .location = {CU_MEM_LOCATION_TYPE_DEVICE, device}};
  size_t granularity, offset = 0;
  CALL(cuMemGetAllocationGranularity, &granularity, &properties, CU_MEM_ALLOC_GRANULARITY_MINIMUM);
  for (int region = 0; region < REGION_COUNT; region++) total += sizes[region] = round_up(sizes[region], granularity);
  CALL(cuMemAddressReserve, &start, total + alias_size(), 0, 0, 0);
  for (int region = 0; region < REGION_COUNT; offset += sizes[region++]) {
    CUmemGenericAllocationHandle handle;
    CALL(cuMemCreate, &handle, sizes[region], &properties, 0);
    CALL(cuMemMap, start + offset, sizes[region], 0, handle, 0);
    if (region == RELEASED) CALL(cuMemRelease, handle);
    if (region == MAPPED_TWICE) CALL(cuMemMap, start + total, sizes[region], 0, handle, 0);
  }
  CUmemAccessDesc access = {properties.location, CU_MEM_ACCESS_FLAGS_PROT_READWRITE};
  CALL(cuMemSetAccess, start, total + alias_size(), &access, 1);
}

/* No two words are equal and none is zero, so a piece that is lost or misplaced shows. */
static uint64_t pattern_at(size_t offset) { return (offset + 1) * 0x9e3779b97f4a7c15ULL; }

static void launch(CUdeviceptr address, size_t size, uint64_t step) {
  uint64_t blocks = size / SWEEP_STRIDE, nanoseconds = 0;
  void *arguments[] = {&address, &blocks, &step, &nanoseconds};
  CALL(cuLaunchKernel, sweep, SWEEP_GRID, 1, 1, SWEEP_THREADS, 1, 1, 0, stream, arguments, NULL);
}

/* The graph reaches the last region by its second mapping only, so both mappings must stay the same memory. */
static CUgraphExec capture_graph(void) {
  CUgraph graph;
  CUgraphExec executable;
  CALL(cuStreamBeginCapture_v2, stream, CU_STREAM_CAPTURE_MODE_GLOBAL);
  launch(start, total - alias_size(), GRAPH_STEP);
  launch(start + total, alias_size(), GRAPH_STEP);
  CALL(cuStreamEndCapture, stream, &graph);
  CALL(cuGraphInstantiateWithFlags, &executable, graph, 0);
  return executable;
}

static void run_graph(CUgraphExec graph) {
  CALL(cuGraphLaunch, graph, stream);
  CALL(cuCtxSynchronize);
}

static uint64_t expected_at(size_t offset) {
  uint64_t word = pattern_at(offset);
  if (offset % SWEEP_STRIDE) return word;
  return sweep_marker(sweep_marker(sweep_marker(word, GRAPH_STEP), GRAPH_STEP), KERNEL_STEP);
}

/* `size` bytes at `address` should be those at `offset` of the regions. */
static bool is_right(uint64_t *words, CUdeviceptr address, size_t offset, size_t size) {
  CALL(cuMemcpyDtoH_v2, words, address, size);
  for (size_t at = 0; at < size; at += sizeof *words) {
    uint64_t found = words[at / sizeof *words], expected = expected_at(offset + at);
    if (found == expected) continue;
    fprintf(stderr, "workload: offset %zu has %016" PRIx64 ", and should have %016" PRIx64 "\n",
            (size_t)(address - start) + at, found, expected);
    return false;
  }
  return true;
}

int eviction_test(void) {
  CUdevice device;
  int supported;
  CALL(cuDeviceGet, &device, 0);
  CALL(cuDeviceGetAttribute, &supported, CU_DEVICE_ATTRIBUTE_VIRTUAL_MEMORY_MANAGEMENT_SUPPORTED, device);
  if (!supported) {
    puts("{\"outcome\":\"ok\",\"seconds\":0,\"eviction\":\"unsupported\"}");
    return EXIT_SUCCESS;
  }

  CUcontext context;
  CUmodule module;
  uint64_t *words;
  CALL(cuDevicePrimaryCtxRetain, &context, device);
  CALL(cuCtxSetCurrent, context);
  CALL(cuModuleLoadData, &module, SWEEP_PTX);
  CALL(cuModuleGetFunction, &sweep, module, SWEEP_ENTRY);
  CALL(cuStreamCreate, &stream, 0);
  map_regions(device);
  CALL(cuMemAllocHost_v2, (void **)&words, total);
  for (size_t at = 0; at < total; at += sizeof *words) words[at / sizeof *words] = pattern_at(at);
  CALL(cuMemcpyHtoD_v2, start, words, total);
  CUgraphExec graph = capture_graph();
  run_graph(graph);

  wait_to_begin();
  double began = now();
  run_graph(graph);
  double restore_seconds = now() - began;
  launch(start, total, KERNEL_STEP);
  CALL(cuCtxSynchronize);

  bool right = is_right(words, start, 0, total) && is_right(words, start + total, total - alias_size(), alias_size());
  printf("{\"outcome\":\"%s\",\"seconds\":%.3f,\"eviction\":{\"bytes\":%zu,\"restoreSeconds\":%.9f}}\n",
         right ? "ok" : "corrupt", now() - began, total, restore_seconds);
  return right ? EXIT_SUCCESS : EXIT_FAILURE;
}
