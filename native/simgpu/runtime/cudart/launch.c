/* Launches. Each keeps its grid and its stream, but runs the kernel that only touches memory. */
#include "arguments.h"
#include "compiler_calls.h"
#include "registry.h"

/* The expressions for a launch's arguments may launch kernels themselves, so configurations nest. */
#define MAX_NESTING 16

static _Thread_local cudaLaunchConfig_t pending[MAX_NESTING];
static _Thread_local unsigned pending_count;

enum form { PLAIN, COOPERATIVE, EXTENDED };

#define SHAPE(config)                                                                                                  \
  config->gridDim.x, config->gridDim.y, config->gridDim.z, config->blockDim.x, config->blockDim.y, config->blockDim.z, \
      (unsigned)config->dynamicSmemBytes, config->stream

static Status launch(enum form form, const cudaLaunchConfig_t *config, const void *stub, void **arguments) {
  REQUIRE(config && config->dynamicSmemBytes <= UINT32_MAX);
  CUfunction function;
  TRY(registry_function(stub, &function));
  uint64_t pointers[TOUCH_WORDS];
  guess_pointers(arguments, pointers);
  void *touched[] = {pointers};
  if (form == PLAIN) return driver.cuLaunchKernel(function, SHAPE(config), touched, NULL);
  if (form == COOPERATIVE) return driver.cuLaunchCooperativeKernel(function, SHAPE(config), touched);
  CUlaunchConfig extended = {SHAPE(config), (CUlaunchAttribute *)config->attrs, config->numAttrs};
  return driver.cuLaunchKernelEx(&extended, function, touched, NULL);
}

#define CONFIG \
  ((cudaLaunchConfig_t){.gridDim = grid, .blockDim = block, .dynamicSmemBytes = shared_bytes, .stream = stream})

cudaError_t cudaLaunchKernel(const void *stub, dim3 grid, dim3 block, void **arguments, size_t shared_bytes,
                             cudaStream_t stream) {
  return report(launch(PLAIN, &CONFIG, stub, arguments));
}

cudaError_t cudaLaunchCooperativeKernel(const void *stub, dim3 grid, dim3 block, void **arguments, size_t shared_bytes,
                                        cudaStream_t stream) {
  return report(launch(COOPERATIVE, &CONFIG, stub, arguments));
}

cudaError_t cudaLaunchKernelExC(const cudaLaunchConfig_t *config, const void *stub, void **arguments) {
  return report(launch(EXTENDED, config, stub, arguments));
}

cudaError_t __cudaLaunchKernel(cudaKernel_t kernel, dim3 grid, dim3 block, void **arguments, size_t shared_bytes,
                               cudaStream_t stream) {
  return cudaLaunchKernel(kernel, grid, block, arguments, shared_bytes, stream);
}

unsigned __cudaPushCallConfiguration(dim3 grid, dim3 block, size_t shared_bytes, cudaStream_t stream) {
  if (pending_count == MAX_NESTING) return report(cudaErrorMemoryAllocation);
  pending[pending_count++] = CONFIG;
  return cudaSuccess;
}

cudaError_t __cudaPopCallConfiguration(dim3 *grid, dim3 *block, size_t *shared_bytes, void *stream) {
  if (!pending_count) return report(cudaErrorMissingConfiguration);
  const cudaLaunchConfig_t *config = &pending[--pending_count];
  *grid = config->gridDim;
  *block = config->blockDim;
  *shared_bytes = config->dynamicSmemBytes;
  *(cudaStream_t *)stream = config->stream;
  return cudaSuccess;
}
