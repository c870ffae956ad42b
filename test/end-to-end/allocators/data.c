/* Markers in GPU memory, which every kernel changes, and a copy on the host of what they should be. */
#include <stdlib.h>
#include <unistd.h>

#include "tenant.h"

#define STEP 7

static void copy_markers(CUdeviceptr address, uint64_t *markers, uint64_t count, bool to_device) {
  CUDA_MEMCPY2D copy = {.srcMemoryType = to_device ? CU_MEMORYTYPE_HOST : CU_MEMORYTYPE_DEVICE,
                        .dstMemoryType = to_device ? CU_MEMORYTYPE_DEVICE : CU_MEMORYTYPE_HOST,
                        .srcPitch = to_device ? sizeof *markers : SWEEP_STRIDE,
                        .dstPitch = to_device ? SWEEP_STRIDE : sizeof *markers,
                        .srcHost = markers,
                        .dstHost = markers,
                        .srcDevice = address,
                        .dstDevice = address,
                        .WidthInBytes = sizeof *markers,
                        .Height = count};
  CALL(cuMemcpy2DAsync_v2, &copy, stream);
  CALL(cuStreamSynchronize, stream);
}

void data_grow(struct data *data, size_t size) {
  static uint64_t serial;
  uint64_t first = data->blocks;
  data->blocks = size / SWEEP_STRIDE;
  data->expected = realloc(data->expected, data->blocks * sizeof *data->expected);
  for (uint64_t block = first; block < data->blocks; block++)
    data->expected[block] = (uint64_t)getpid() << 32 | ++serial;
  copy_markers(data->address + first * SWEEP_STRIDE, data->expected + first, data->blocks - first, true);
}

void data_upload(const struct data *data) { copy_markers(data->address, data->expected, data->blocks, true); }

void data_launch(const struct data *data, uint64_t blocks) {
  static CUfunction kernel;
  if (!kernel) {
    CUmodule module;
    CALL(cuModuleLoadData, &module, SWEEP_PTX);
    CALL(cuModuleGetFunction, &kernel, module, SWEEP_ENTRY);
  }
  CUdeviceptr address = data->address;
  uint64_t step = STEP, nanoseconds = 1000000;
  void *arguments[] = {&address, &blocks, &step, &nanoseconds};
  CALL(cuLaunchKernel, kernel, 1, 1, 1, SWEEP_THREADS, 1, 1, 0, stream, arguments, NULL);
}

void data_swept(struct data *data, uint64_t blocks) {
  for (uint64_t block = 0; block < blocks; block++) data->expected[block] = sweep_marker(data->expected[block], STEP);
}

void data_check(const struct data *data) {
  uint64_t *found = calloc(data->blocks, sizeof *found);
  copy_markers(data->address, found, data->blocks, false);
  for (uint64_t block = 0; block < data->blocks; block++) IS(found[block], data->expected[block]);
  free(found);
}

void data_sweep(struct data *data) {
  data_launch(data, data->blocks);
  data_swept(data, data->blocks);
  data_check(data);
}

CUgraphExec data_capture(const struct data *parts, size_t count, uint64_t blocks) {
  CUgraph graph;
  CUgraphExec executable;
  CALL(cuStreamBeginCapture_v2, stream, CU_STREAM_CAPTURE_MODE_GLOBAL);
  for (size_t i = 0; i < count; i++) data_launch(&parts[i], blocks);
  CALL(cuStreamEndCapture, stream, &graph);
  CALL(cuGraphInstantiateWithFlags, &executable, graph, 0);
  CALL(cuGraphDestroy, graph);
  return executable;
}
