/* A kernel's attributes, which are those of the function that stands in for it. */
#include "registry.h"

#define READ(field, attribute)                                                       \
  do {                                                                               \
    int value;                                                                       \
    TRY(driver.cuFuncGetAttribute(&value, CU_FUNC_ATTRIBUTE_##attribute, function)); \
    attributes->field = value;                                                       \
  } while (0)

static Status describe(struct cudaFuncAttributes *attributes, CUfunction function) {
  REQUIRE(attributes);
  *attributes = (struct cudaFuncAttributes){0};
  READ(maxThreadsPerBlock, MAX_THREADS_PER_BLOCK);
  READ(sharedSizeBytes, SHARED_SIZE_BYTES);
  READ(constSizeBytes, CONST_SIZE_BYTES);
  READ(localSizeBytes, LOCAL_SIZE_BYTES);
  READ(numRegs, NUM_REGS);
  READ(ptxVersion, PTX_VERSION);
  READ(binaryVersion, BINARY_VERSION);
  READ(maxDynamicSharedSizeBytes, MAX_DYNAMIC_SHARED_SIZE_BYTES);
  return cudaSuccess;
}

cudaError_t cudaFuncGetAttributes(struct cudaFuncAttributes *attributes, const void *stub) {
  CUfunction function;
  return AFTER(registry_function(stub, &function), describe(attributes, function));
}

/* All kernels share the one function, so one kernel must not lower the limit on shared memory that another needs. */
static Status set_attribute(CUfunction function, CUfunction_attribute attribute, int value) {
  int present;
  TRY(driver.cuFuncGetAttribute(&present, attribute, function));
  bool lowers = attribute == CU_FUNC_ATTRIBUTE_MAX_DYNAMIC_SHARED_SIZE_BYTES && value >= 0 && value < present;
  return lowers ? CUDA_SUCCESS : driver.cuFuncSetAttribute(function, attribute, value);
}

cudaError_t cudaFuncSetAttribute(const void *stub, enum cudaFuncAttribute attribute, int value) {
  CUfunction function;
  return AFTER(registry_function(stub, &function), set_attribute(function, (CUfunction_attribute)attribute, value));
}

cudaError_t cudaOccupancyMaxActiveBlocksPerMultiprocessorWithFlags(int *blocks, const void *stub, int threads,
                                                                   size_t shared_bytes, unsigned flags) {
  CUfunction function;
  return AFTER(registry_function(stub, &function), driver.cuOccupancyMaxActiveBlocksPerMultiprocessorWithFlags(
                                                       blocks, function, threads, shared_bytes, flags));
}

cudaError_t cudaOccupancyMaxActiveBlocksPerMultiprocessor(int *blocks, const void *stub, int threads,
                                                          size_t shared_bytes) {
  return cudaOccupancyMaxActiveBlocksPerMultiprocessorWithFlags(blocks, stub, threads, shared_bytes,
                                                                cudaOccupancyDefault);
}
