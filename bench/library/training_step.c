// training_step MIX BLOCKS STEP_MS THRESHOLD. A step allocates its blocks one by one with a kernel on each, as a
// forward pass does, frees them in reverse with another kernel each, and synchronizes. Prints the milliseconds of each
// step after the warm-up.
#include <math.h>
#include <stdbool.h>
#include <string.h>

#include "sweep_program.h"

// Changing sizes take longer to fill a pool, and their steps differ more.
#define WARM_UP_STEPS(changing) ((changing) ? 50 : 3)
#define TIMED_STEPS(changing) ((changing) ? 24 : 6)
#define TOTAL_BYTES (4ULL << 30)
// The largest of mixed sizes is this many times the smallest.
#define SPREAD 4096

CUresult cuStreamWaitEvent(CUstream, CUevent, unsigned);
CUresult cuEventCreate(CUevent *, unsigned), cuEventRecord(CUevent, CUstream);
CUresult cuDeviceGetDefaultMemPool(CUmemoryPool *, CUdevice);
CUresult cuMemPoolSetAttribute(CUmemoryPool, CUmemPool_attribute, void *);
CUresult cuMemAllocAsync(CUdeviceptr *, size_t, CUstream), cuMemFreeAsync(CUdeviceptr, CUstream);

typedef struct {
  double share;
  size_t bytes;
  CUdeviceptr address;
} Tensor;

static Tensor *tensors;
static long count;
static uint64_t kernel_ns;
static CUfunction kernel;
static CUstream forward, backward;
static CUevent handover;

static void touch(Tensor *tensor, CUstream stream) {
  uint64_t blocks = (tensor->bytes + SWEEP_STRIDE - 1) / SWEEP_STRIDE, value = 1;
  void *arguments[] = {&tensor->address, &blocks, &value, &kernel_ns};
  REQUIRE(!cuLaunchKernel(kernel, 1, 1, 1, SWEEP_THREADS, 1, 1, 0, stream, arguments, NULL));
}

static void step(bool changing) {
  double scale = changing ? 0.5 + drand48() / 2 : 1;
  for (Tensor *tensor = tensors; tensor < tensors + count; tensor++) {
    tensor->bytes = ((size_t)(tensor->share * scale * TOTAL_BYTES) / 512 + 1) * 512;
    REQUIRE(!cuMemAllocAsync(&tensor->address, tensor->bytes, forward));
    touch(tensor, forward);
  }
  REQUIRE(!cuEventRecord(handover, forward) && !cuStreamWaitEvent(backward, handover, 0));
  for (Tensor *tensor = tensors + count; tensor-- > tensors;) {
    touch(tensor, backward);
    REQUIRE(!cuMemFreeAsync(tensor->address, backward));
  }
  REQUIRE(!cuCtxSynchronize());
}

static void choose_sizes(bool equal) {
  double sum = 0;
  REQUIRE(tensors = calloc(count, sizeof *tensors));
  for (long i = 0; i < count; i++) sum += tensors[i].share = equal ? 1 : pow(SPREAD, drand48());
  for (long i = 0; i < count; i++) tensors[i].share /= sum;
}

static void open_gpu(uint64_t threshold, bool two_streams) {
  CUmemoryPool pool;
  kernel = load_sweep();
  REQUIRE(!cuDeviceGetDefaultMemPool(&pool, 0));
  REQUIRE(!cuMemPoolSetAttribute(pool, CU_MEMPOOL_ATTR_RELEASE_THRESHOLD, &threshold));
  REQUIRE(!cuEventCreate(&handover, CU_EVENT_DISABLE_TIMING) && !cuStreamCreate(&forward, CU_STREAM_NON_BLOCKING));
  backward = forward;
  if (two_streams) REQUIRE(!cuStreamCreate(&backward, CU_STREAM_NON_BLOCKING));
}

int main(int argument_count, char **arguments) {
  REQUIRE(argument_count == 5);
  const char *mix = arguments[1];
  count = atol(arguments[2]);
  srand48(1);
  choose_sizes(!strcmp(mix, "equal"));
  open_gpu(strcmp(arguments[4], "max") ? strtoull(arguments[4], NULL, 10) : UINT64_MAX, !strcmp(mix, "two-stream"));
  bool changing = !strcmp(mix, "changing");
  for (int i = 0; i < WARM_UP_STEPS(changing); i++) step(changing);
  kernel_ns = (uint64_t)(atof(arguments[3]) * 1e6 / (2 * count));
  for (int i = 0; i < TIMED_STEPS(changing); i++) {
    double start = now_ns();
    step(changing);
    printf("%f\n", (now_ns() - start) / 1e6);
  }
  return 0;
}
