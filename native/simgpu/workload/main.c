/* An ordinary CUDA program, shaped like a training job: allocate, repeat a step, check the answer. */
#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "collective.h"
#include "driver_calls.h"
#include "eviction.h"
#include "options.h"
#include "program.h"
#include "sweep.h"

struct part {
  CUdevice device;
  CUcontext context;
  CUfunction sweep;
  CUdeviceptr data;
  uint64_t *markers;
  struct rank rank;
  pthread_t thread;
};

static struct options options;
static struct part parts[MAX_DEVICES];
static size_t total_memory;
static double started_at, fault_seconds, prefetch_seconds;
/* Differs between processes, so that one that was given another's data would notice. */
static uint64_t seed;

double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

static void report(const char *outcome) {
  printf("{\"outcome\":\"%s\",\"seconds\":%.3f,\"totalMemory\":%zu", outcome, (now() - started_at) * options.time_scale,
         total_memory);
  if (prefetch_seconds > 0)
    printf(",\"paging\":{\"faultSeconds\":%.9f,\"prefetchSeconds\":%.9f}", fault_seconds * options.time_scale,
           prefetch_seconds * options.time_scale);
  puts("}");
}

void check(CUresult result, const char *call) {
  if (result == CUDA_SUCCESS) return;
  const char *name = NULL;
  cuGetErrorName(result, &name);
  fprintf(stderr, "workload: %s: %s\n", call, name ? name : "unknown error");
  report(result == CUDA_ERROR_OUT_OF_MEMORY ? "out-of-memory" : "error");
  exit(EXIT_FAILURE);
}

void wait_to_begin(void) {
  if (!options.wait) return;
  fputs("ready\n", stderr);
  while (getchar() != EOF) continue;
}

static uint64_t block_count(void) { return options.memory / SWEEP_STRIDE; }
static uint64_t working_blocks(void) { return options.working_set / SWEEP_STRIDE; }
static uint64_t first_marker(const struct part *part, uint64_t block) { return seed + part->data + block; }

/* As PyTorch and XLA do, it asks for memory that could be exported, and never exports it. */
static void allocate_mapped(struct part *part) {
  CUmemAllocationProp properties = {.type = CU_MEM_ALLOCATION_TYPE_PINNED,
                                    .requestedHandleTypes = CU_MEM_HANDLE_TYPE_POSIX_FILE_DESCRIPTOR,
                                    .location = {CU_MEM_LOCATION_TYPE_DEVICE, part->device}};
  size_t granularity;
  CALL(cuMemGetAllocationGranularity, &granularity, &properties, CU_MEM_ALLOC_GRANULARITY_MINIMUM);
  size_t size = round_up(options.memory, granularity),
         piece = options.piece ? round_up(options.piece, granularity) : size;
  CALL(cuMemAddressReserve, &part->data, size, 0, 0, 0);
  for (size_t at = 0; at < size; at += piece) {
    CUmemGenericAllocationHandle handle;
    if (piece > size - at) piece = size - at;
    CALL(cuMemCreate, &handle, piece, &properties, 0);
    CALL(cuMemMap, part->data + at, piece, 0, handle, 0);
  }
  CALL(cuMemSetAccess, part->data, size, &(CUmemAccessDesc){properties.location, CU_MEM_ACCESS_FLAGS_PROT_READWRITE},
       1);
}

static void prepare(struct part *part, int ordinal) {
  CUmodule module;
  size_t free_memory;
  CALL(cuDeviceGet, &part->device, ordinal);
  CALL(cuDevicePrimaryCtxRetain, &part->context, part->device);
  CALL(cuCtxSetCurrent, part->context);
  CALL(cuMemGetInfo_v2, &free_memory, &total_memory);
  CALL(cuModuleLoadData, &module, SWEEP_PTX);
  CALL(cuModuleGetFunction, &part->sweep, module, SWEEP_ENTRY);
  if (options.board) part->rank = rank_join(options.board, options.rank + (unsigned)ordinal, options.ranks);
  if (options.mapped)
    allocate_mapped(part);
  else
    CALL(cuMemAlloc_v2, &part->data, options.memory);
  CALL(cuMemAllocHost_v2, (void **)&part->markers, block_count() * sizeof *part->markers);
  for (uint64_t block = 0; block < block_count(); block++) part->markers[block] = first_marker(part, block);
}

static void copy_markers(const struct part *part, bool to_device) {
  const size_t width = sizeof *part->markers;
  CUDA_MEMCPY2D copy = {.srcMemoryType = to_device ? CU_MEMORYTYPE_HOST : CU_MEMORYTYPE_DEVICE,
                        .dstMemoryType = to_device ? CU_MEMORYTYPE_DEVICE : CU_MEMORYTYPE_HOST,
                        .srcPitch = to_device ? width : SWEEP_STRIDE,
                        .dstPitch = to_device ? SWEEP_STRIDE : width,
                        .srcHost = part->markers,
                        .dstHost = part->markers,
                        .srcDevice = part->data,
                        .dstDevice = part->data,
                        .WidthInBytes = width,
                        .Height = block_count()};
  CALL(cuMemcpy2DAsync_v2, &copy, NULL);
}

static void launch_sweep(struct part *part, uint64_t blocks, uint64_t step, uint64_t nanoseconds) {
  void *arguments[] = {&part->data, &blocks, &step, &nanoseconds};
  CALL(cuLaunchKernel, part->sweep, SWEEP_GRID, 1, 1, SWEEP_THREADS, 1, 1, 0, NULL, arguments, NULL);
}

static void launch_step(struct part *part, uint64_t step) {
  launch_sweep(part, working_blocks(), step, (uint64_t)(options.kernel_ms * 1e6));
  for (uint64_t i = 0; i < options.extra_kernels; i++) launch_sweep(part, 0, step, 0);
}

/* Gives the time at which the working set has arrived. Only managed memory can be moved. */
static double move_to(const struct part *part, CUdevice device) {
  CALL(cuMemPrefetchAsync, part->data, options.working_set, device, NULL);
  CALL(cuCtxSynchronize);
  return now();
}

/* Each way starts with everything in host RAM, so the bytes that it moves are known. */
static void time_step(struct part *part, uint64_t step) {
  double start = move_to(part, CU_DEVICE_CPU);
  launch_step(part, step);
  CALL(cuCtxSynchronize);
  fault_seconds = now() - start;
  start = move_to(part, CU_DEVICE_CPU);
  prefetch_seconds = move_to(part, part->device) - start;
}

/* Each step multiplies by the same factor and adds, so all of them together are one such operation too. */
static bool is_right(const struct part *part) {
  uint64_t factor = 1, sum = 0;
  for (uint64_t step = 1; step <= options.steps; step++) {
    factor = sweep_marker(factor, 0);
    sum = sweep_marker(sum, step);
  }
  for (uint64_t block = 0; block < block_count(); block++) {
    uint64_t first = first_marker(part, block);
    if (part->markers[block] != (block < working_blocks() ? first * factor + sum : first)) return false;
  }
  return true;
}

static void pause_on_host(void) {
  double seconds = options.pause_ms / 1000 / options.time_scale;
  struct timespec left = {(time_t)seconds, (long)((seconds - (double)(time_t)seconds) * 1e9)};
  while (nanosleep(&left, &left) && errno == EINTR) continue;
}

static bool make_current(const struct part *part, const struct part *end) {
  if (part == end) return false;
  CALL(cuCtxSetCurrent, part->context);
  return true;
}

#define ON_EACH(part, first, end) for (struct part *part = first; make_current(part, end); part++)
#define ON_EACH_DEVICE(part) ON_EACH(part, parts, parts + options.devices)

static void run_steps(struct part *first, const struct part *end) {
  for (uint64_t step = 1; step <= options.steps; step++) {
    /* The last, since the first pays for loading the kernel and for new pages. */
    bool timed = options.time_paging && step == options.steps;
    ON_EACH(part, first, end) { (timed ? time_step : launch_step)(part, step); }
    if (options.board) ON_EACH(part, first, end) {
        rank_meet(&part->rank, step);
      }
    if (options.pause_ms <= 0) continue;
    ON_EACH(part, first, end) { CALL(cuCtxSynchronize); }
    pause_on_host();
  }
}

static void *run_part(void *part) {
  run_steps(part, (struct part *)part + 1);
  return NULL;
}

static void run_in_threads(void) {
  ON_EACH_DEVICE(part) {
    if (pthread_create(&part->thread, NULL, run_part, part)) check(CUDA_ERROR_UNKNOWN, "pthread_create");
  }
  ON_EACH_DEVICE(part) { pthread_join(part->thread, NULL); }
}

int main(int argc, char **argv) {
  options = options_parse(argv + (argc > 0));
  started_at = now();
  seed = (uint64_t)(started_at * 1e9) + (uint64_t)getpid();
  CALL(cuInit, 0);
  if (options.eviction_test) return eviction_test();
  for (unsigned i = 0; i < options.devices; i++) prepare(&parts[i], (int)i);
  wait_to_begin();

  started_at = now();
  ON_EACH_DEVICE(part) { copy_markers(part, true); }
  if (options.threads)
    run_in_threads();
  else
    run_steps(parts, parts + options.devices);
  ON_EACH_DEVICE(part) { copy_markers(part, false); }

  bool right = true;
  ON_EACH_DEVICE(part) {
    CALL(cuCtxSynchronize);
    right = right && is_right(part);
  }
  report(right ? "ok" : "corrupt");
  return right ? EXIT_SUCCESS : EXIT_FAILURE;
}
