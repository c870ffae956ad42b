/* trainer BYTES BLOCKS: a busy job whose memory is that many equal allocations. For each line of input, which is a
 * number of seconds, it sweeps them all until that time is up, and then prints a line. */
#include <stdio.h>
#include <stdlib.h>

#include "../library/sweep_program.h"

#define STEP_NANOSECONDS 250000000

static void step(CUfunction sweep, CUdeviceptr *blocks, uint64_t count, uint64_t size) {
  uint64_t strides = size / SWEEP_STRIDE, number = 1, nanoseconds = STEP_NANOSECONDS / count;
  for (uint64_t i = 0; i < count; i++) {
    void *arguments[] = {&blocks[i], &strides, &number, &nanoseconds};
    CALL(cuLaunchKernel, sweep, 1, 1, 1, SWEEP_THREADS, 1, 1, 0, NULL, arguments, NULL);
  }
  CALL(cuCtxSynchronize);
}

int main(int argc, char **argv) {
  REQUIRE(argc == 3);
  uint64_t count = strtoull(argv[2], NULL, 10), size = strtoull(argv[1], NULL, 10) / count;
  CUdeviceptr *blocks = calloc(count, sizeof *blocks);
  REQUIRE(blocks && size % SWEEP_STRIDE == 0);
  CUfunction sweep = load_sweep();
  for (uint64_t i = 0; i < count; i++) CALL(cuMemAlloc_v2, &blocks[i], size);

  for (double seconds; scanf("%lf", &seconds) == 1;) {
    double end = now_seconds() + seconds;
    do step(sweep, blocks, count, size);
    while (now_seconds() < end);
    puts("done");
    fflush(stdout);
  }
  return EXIT_SUCCESS;
}
