/* A program that makes the virtual-memory calls that it is sent. Each thread reads lines of a verb and numbers from a
 * socket of its own, from descriptor 3 on, and answers with the result and any outputs. model.ts has the same verbs.
 * Ranges, handles and graphs go by number, and positions and sizes are in blocks. */
#include <inttypes.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cuda_api.h"
#include "nvml_api.h"

#include "exports.h"
#include "workload/sweep.h"

#define BLOCK SWEEP_STRIDE
#define GPUS 2
#define SLOTS 4096
#define MAX_ARGUMENTS 6
#define BY_FILE CU_MEM_HANDLE_TYPE_POSIX_FILE_DESCRIPTOR

typedef uint64_t N;

static _Thread_local struct {
  CUcontext context;
  CUstream stream;
  CUfunction sweep;
} gpus[GPUS];
static _Thread_local CUdeviceptr ranges[SLOTS];
static _Thread_local CUmemGenericAllocationHandle handles[SLOTS];
static _Thread_local int descriptors[SLOTS];
static _Thread_local CUgraphExec graphs[SLOTS];
static _Thread_local char outputs[256];

#define TRY(call)                \
  do {                           \
    CUresult failure = (call);   \
    if (failure) return failure; \
  } while (0)

static CUresult give(N value) {
  sprintf(outputs + strlen(outputs), " %" PRIu64, value);
  return CUDA_SUCCESS;
}

static CUdeviceptr at(N range, N block) { return ranges[range] + block * BLOCK; }

/* The place after the last GPU is the host. */
static CUmemLocation location(N place) {
  return place == GPUS ? (CUmemLocation){CU_MEM_LOCATION_TYPE_HOST, 0}
                       : (CUmemLocation){CU_MEM_LOCATION_TYPE_DEVICE, (int)place};
}

static CUstream on(N gpu) {
  cuCtxSetCurrent(gpus[gpu].context);
  return gpus[gpu].stream;
}

#define VERB(name) static CUresult do_##name(const N *n)

VERB(open) {
  CUmodule module;
  TRY(cuCtxCreate_v2(&gpus[n[0]].context, 0, (CUdevice)n[0]));
  TRY(cuStreamCreate(&gpus[n[0]].stream, CU_STREAM_NON_BLOCKING));
  TRY(cuModuleLoadData(&module, SWEEP_PTX));
  TRY(cuModuleGetFunction(&gpus[n[0]].sweep, module, SWEEP_ENTRY));
  return cuCtxPopCurrent_v2(NULL);
}

VERB(close) {
  on(n[0]);
  return cuCtxDestroy_v2(gpus[n[0]].context);
}

VERB(reserve) { return cuMemAddressReserve(&ranges[n[0]], n[1] * BLOCK, 0, 0, 0); }
VERB(free) { return cuMemAddressFree(ranges[n[0]], n[1] * BLOCK); }

VERB(create) {
  CUmemAllocationProp properties = {CU_MEM_ALLOCATION_TYPE_PINNED, n[3] ? BY_FILE : 0, location(n[1])};
  return cuMemCreate(&handles[n[0]], n[2] * BLOCK, &properties, 0);
}

VERB(release) { return cuMemRelease(handles[n[0]]); }
VERB(map) { return cuMemMap(at(n[0], n[1]), n[2] * BLOCK, n[4] * BLOCK, handles[n[3]], 0); }
VERB(unmap) { return cuMemUnmap(at(n[0], n[1]), n[2] * BLOCK); }
VERB(allow) { return cuMemSetAccess(at(n[0], n[1]), n[2] * BLOCK, &(CUmemAccessDesc){location(n[3]), n[4]}, 1); }

VERB(access) {
  unsigned long long flags;
  CUmemLocation asker = location(n[2]);
  TRY(cuMemGetAccess(&flags, &asker, at(n[0], n[1]) + 8));
  return give(flags);
}

/* Gives whether the handle has the value that was mapped there. */
VERB(retain) {
  CUmemGenericAllocationHandle handle;
  TRY(cuMemRetainAllocationHandle(&handle, (void *)(at(n[0], n[1]) + 8)));
  return give(handle == handles[n[2]]);
}

VERB(properties) {
  CUmemAllocationProp properties;
  TRY(cuMemGetAllocationPropertiesFromHandle(&properties, handles[n[0]]));
  give(properties.location.type == CU_MEM_LOCATION_TYPE_HOST ? GPUS : (N)properties.location.id);
  return give(properties.requestedHandleTypes);
}

VERB(export) { return cuMemExportToShareableHandle(&descriptors[n[0]], handles[n[0]], BY_FILE, 0); }
VERB(import) { return cuMemImportFromShareableHandle(&handles[n[0]], (void *)(intptr_t)descriptors[n[1]], BY_FILE); }
VERB(drop) { return close(descriptors[n[0]]) ? CUDA_ERROR_UNKNOWN : CUDA_SUCCESS; }

VERB(extent) {
  CUdeviceptr start;
  size_t size;
  on(n[0]);
  TRY(cuMemGetAddressRange_v2(&start, &size, at(n[1], n[2]) + 8));
  give(start - ranges[n[1]]);
  return give(size);
}

/* An address is given as its distance from the start of the range, plus one so that it differs from null. */
static CUresult give_attribute(CUpointer_attribute attribute, N value, N range) {
  bool is_address = attribute == CU_POINTER_ATTRIBUTE_DEVICE_POINTER ||
                    attribute == CU_POINTER_ATTRIBUTE_RANGE_START_ADDR ||
                    attribute == CU_POINTER_ATTRIBUTE_MAPPING_BASE_ADDR;
  return give(is_address && value ? value - ranges[range] + 1 : value);
}

VERB(attribute) {
  N value = 0;
  on(n[0]);
  TRY(cuPointerGetAttribute(&value, n[3], at(n[1], n[2]) + 8));
  return give_attribute(n[3], value, n[1]);
}

VERB(attributes) {
  N values[3] = {0};
  CUpointer_attribute asked[] = {n[3], n[4], n[5]};
  on(n[0]);
  TRY(cuPointerGetAttributes(3, asked, (void *[]){&values[0], &values[1], &values[2]}, at(n[1], n[2]) + 8));
  for (int i = 0; i < 3; i++) give_attribute(asked[i], values[i], n[1]);
  return CUDA_SUCCESS;
}

/* Gives whether two addresses have the same value of an attribute. */
VERB(alike) {
  N one, other;
  TRY(cuPointerGetAttribute(&one, n[4], at(n[0], n[1])));
  TRY(cuPointerGetAttribute(&other, n[4], at(n[2], n[3])));
  return give(one == other);
}

/* Writes the last word of a block and, if asked for two words, the first of the next. */
VERB(write) {
  N words[] = {n[4], n[4] + 1};
  TRY(cuMemcpyHtoDAsync_v2(at(n[1], n[2] + 1) - sizeof(N), words, n[3] * sizeof(N), on(n[0])));
  return cuStreamSynchronize(on(n[0]));
}

static CUresult read_column(N *words, CUdeviceptr address, N blocks, CUstream stream) {
  TRY(cuMemcpy2DAsync_v2(&(CUDA_MEMCPY2D){.srcMemoryType = CU_MEMORYTYPE_DEVICE,
                                          .srcDevice = address,
                                          .srcPitch = BLOCK,
                                          .dstMemoryType = CU_MEMORYTYPE_HOST,
                                          .dstHost = words,
                                          .dstPitch = sizeof *words,
                                          .WidthInBytes = sizeof *words,
                                          .Height = blocks},
                         stream));
  return cuStreamSynchronize(stream);
}

/* Gives a digest of the first and last word of each block. */
VERB(read) {
  N first[SLOTS], last[SLOTS], digest = 0;
  TRY(read_column(first, at(n[1], n[2]), n[3], on(n[0])));
  TRY(read_column(last, at(n[1], n[2] + 1) - sizeof(N), n[3], on(n[0])));
  for (N i = 0; i < n[3]; i++) digest = sweep_marker(sweep_marker(digest, first[i]), last[i]);
  return give(digest);
}

VERB(clear) { return cuMemsetD8Async(at(n[1], n[2]), 0, n[3] * BLOCK, on(n[0])); }
VERB(copy) { return cuMemcpyDtoDAsync_v2(at(n[1], n[2]), at(n[4], n[5]), n[3] * BLOCK, on(n[0])); }

/* The step is also the kernel's simulated milliseconds, so that some kernels are still running at the next call. */
VERB(sweep) {
  N arguments[] = {at(n[1], n[2]), n[3], n[4], n[4] * 1000000};
  void *pointers[] = {&arguments[0], &arguments[1], &arguments[2], &arguments[3]};
  return cuLaunchKernel(gpus[n[0]].sweep, 1, 1, 1, SWEEP_THREADS, 1, 1, 0, on(n[0]), pointers, NULL);
}

VERB(sync) { return cuStreamSynchronize(on(n[0])); }
VERB(capture) { return cuStreamBeginCapture_v2(on(n[0]), CU_STREAM_CAPTURE_MODE_THREAD_LOCAL); }

VERB(instantiate) {
  CUgraph graph;
  TRY(cuStreamEndCapture(on(n[0]), &graph));
  TRY(cuGraphInstantiateWithFlags(&graphs[n[1]], graph, 0));
  return cuGraphDestroy(graph);
}

VERB(replay) { return cuGraphLaunch(graphs[n[1]], on(n[0])); }

static CUresult perform(const char *verb, const N *n) {
#define IF(name) \
  if (!strcmp(verb, #name)) return do_##name(n);
  // clang-format off
  IF(open) IF(close) IF(reserve) IF(free) IF(create) IF(release) IF(map) IF(unmap) IF(allow) IF(access) IF(retain)
  IF(properties) IF(export) IF(import) IF(drop) IF(extent) IF(attribute) IF(attributes) IF(alike) IF(write) IF(read)
  IF(clear) IF(copy) IF(sweep) IF(sync) IF(capture) IF(instantiate) IF(replay)
  abort();
  // clang-format on
}

static void *serve(void *socket) {
  FILE *input = fdopen((int)(intptr_t)socket, "r");
  for (char line[256]; fgets(line, sizeof line, input);) {
    char *rest, *verb = strtok_r(line, " ", &rest);
    N n[MAX_ARGUMENTS];
    for (int i = 0; i < MAX_ARGUMENTS; i++) n[i] = strtoull(rest, &rest, 10);
    outputs[0] = 0;
    CUresult result = perform(verb, n);
    dprintf(fileno(input), "%d%s\n", result, outputs);
  }
  fclose(input);
  return NULL;
}

int main(int argc, char **argv) {
  int count = atoi(argv[argc - 1]);
  pthread_t threads[count];
  if (cuInit(0)) return 1;
  for (intptr_t i = 0; i < count; i++) pthread_create(&threads[i], NULL, serve, (void *)(3 + i));
  for (int i = 0; i < count; i++) pthread_join(threads[i], NULL);
  return 0;
}
