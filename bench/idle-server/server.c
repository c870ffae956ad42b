/* server BYTES: an inference server whose cache is mapped memory. It answers each line of input with the seconds that a
 * request took, and is idle in between. A request sweeps the whole cache, and checks what every earlier one wrote. */
#include <stdio.h>
#include <stdlib.h>

#include "../library/sweep_program.h"

#define LAYERS 32
#define KERNEL_NANOSECONDS 100000000

static CUdeviceptr cache;
static uint64_t blocks, *markers;
static CUfunction sweep;

static void map_cache(size_t size) {
  CUmemLocation gpu = {CU_MEM_LOCATION_TYPE_DEVICE, 0};
  CUmemAllocationProp properties = {.type = CU_MEM_ALLOCATION_TYPE_PINNED, .location = gpu};
  CUmemAccessDesc access = {gpu, CU_MEM_ACCESS_FLAGS_PROT_READWRITE};
  CALL(cuMemAddressReserve, &cache, size, 0, 0, 0);
  for (CUdeviceptr layer = cache; layer < cache + size; layer += size / LAYERS) {
    CUmemGenericAllocationHandle handle;
    CALL(cuMemCreate, &handle, size / LAYERS, &properties, 0);
    CALL(cuMemMap, layer, size / LAYERS, 0, handle, 0);
    CALL(cuMemSetAccess, layer, size / LAYERS, &access, 1);
  }
}

static void copy_markers(CUmemorytype from, CUmemorytype to) {
  CUDA_MEMCPY2D copy = {.srcMemoryType = from,
                        .dstMemoryType = to,
                        .srcPitch = from == CU_MEMORYTYPE_HOST ? sizeof *markers : SWEEP_STRIDE,
                        .dstPitch = to == CU_MEMORYTYPE_HOST ? sizeof *markers : SWEEP_STRIDE,
                        .srcHost = markers,
                        .dstHost = markers,
                        .srcDevice = cache,
                        .dstDevice = cache,
                        .WidthInBytes = sizeof *markers,
                        .Height = blocks};
  CALL(cuMemcpy2DAsync_v2, &copy, NULL);
  CALL(cuCtxSynchronize);
}

static double serve(uint64_t request) {
  uint64_t nanoseconds = KERNEL_NANOSECONDS;
  void *arguments[] = {&cache, &blocks, &request, &nanoseconds};
  double start = now_seconds();
  CALL(cuLaunchKernel, sweep, 1, 1, 1, SWEEP_THREADS, 1, 1, 0, NULL, arguments, NULL);
  CALL(cuCtxSynchronize);
  double seconds = now_seconds() - start;

  copy_markers(CU_MEMORYTYPE_DEVICE, CU_MEMORYTYPE_HOST);
  for (uint64_t block = 0; block < blocks; block++) {
    uint64_t expected = block;
    for (uint64_t earlier = 1; earlier <= request; earlier++) expected = sweep_marker(expected, earlier);
    REQUIRE(markers[block] == expected);
  }
  return seconds;
}

int main(int argc, char **argv) {
  REQUIRE(argc == 2);
  size_t size = strtoull(argv[1], NULL, 10);
  sweep = load_sweep();
  map_cache(size);
  blocks = size / SWEEP_STRIDE;
  CALL(cuMemAllocHost_v2, (void **)&markers, blocks * sizeof *markers);
  for (uint64_t block = 0; block < blocks; block++) markers[block] = block;
  copy_markers(CU_MEMORYTYPE_HOST, CU_MEMORYTYPE_DEVICE);

  for (uint64_t request = 1; getchar() == '\n'; request++) {
    printf("%.6f\n", serve(request));
    fflush(stdout);
  }
  return EXIT_SUCCESS;
}
