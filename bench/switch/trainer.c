/* trainer BYTES BLOCKS: a busy job whose memory is that many equal allocations. For each line of input, which is a
 * number of seconds, it sweeps them all until that time is up, and then prints a line. */
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "workload/driver_calls.h"
#include "workload/sweep.h"

#define STEP_NANOSECONDS 250000000

static void require(int holds, const char *text) {
  if (holds) return;
  fprintf(stderr, "trainer: %s failed\n", text);
  exit(EXIT_FAILURE);
}

#define CALL(function, ...) require(function(__VA_ARGS__) == CUDA_SUCCESS, #function)

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

static void step(CUfunction sweep, CUdeviceptr *blocks, uint64_t count, uint64_t size) {
  uint64_t strides = size / SWEEP_STRIDE, number = 1, nanoseconds = STEP_NANOSECONDS / count;
  for (uint64_t i = 0; i < count; i++) {
    void *arguments[] = {&blocks[i], &strides, &number, &nanoseconds};
    CALL(cuLaunchKernel, sweep, 1, 1, 1, SWEEP_THREADS, 1, 1, 0, NULL, arguments, NULL);
  }
  CALL(cuCtxSynchronize);
}

int main(int argc, char **argv) {
  require(argc == 3, "reading the arguments");
  uint64_t count = strtoull(argv[2], NULL, 10), size = strtoull(argv[1], NULL, 10) / count;
  CUdeviceptr *blocks = calloc(count, sizeof *blocks);
  require(blocks && size % SWEEP_STRIDE == 0, "dividing the memory");
  CUcontext context;
  CUmodule module;
  CUfunction sweep;
  CALL(cuInit, 0);
  CALL(cuDevicePrimaryCtxRetain, &context, 0);
  CALL(cuCtxSetCurrent, context);
  CALL(cuModuleLoadData, &module, SWEEP_PTX);
  CALL(cuModuleGetFunction, &sweep, module, SWEEP_ENTRY);
  for (uint64_t i = 0; i < count; i++) CALL(cuMemAlloc_v2, &blocks[i], size);

  for (double seconds; scanf("%lf", &seconds) == 1;) {
    double end = now() + seconds;
    do step(sweep, blocks, count, size);
    while (now() < end);
    puts("done");
    fflush(stdout);
  }
  return EXIT_SUCCESS;
}
