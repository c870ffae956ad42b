/* What a kernel needs of the GPU. Its body is not read, so every kernel needs the same. */
#include "machine/products.h"
#include "module.h"

#define REGISTERS_PER_THREAD 32

#define ENTER_FUNCTION() \
  ENTER();               \
  TRY(handle_is(function, HANDLE_FUNCTION) ? CUDA_SUCCESS : CUDA_ERROR_INVALID_HANDLE)

API(cuFuncGetAttribute, , 2020, (int *value, CUfunction_attribute attribute, CUfunction function)) {
  ENTER_FUNCTION();
  REQUIRE(value);
  const struct product *product = product_of(function->context->device->gpu);
  const int answers[] = {
      [CU_FUNC_ATTRIBUTE_MAX_THREADS_PER_BLOCK] = MAX_THREADS_PER_BLOCK,
      [CU_FUNC_ATTRIBUTE_SHARED_SIZE_BYTES] = 0,
      [CU_FUNC_ATTRIBUTE_CONST_SIZE_BYTES] = 0,
      [CU_FUNC_ATTRIBUTE_LOCAL_SIZE_BYTES] = 0,
      [CU_FUNC_ATTRIBUTE_NUM_REGS] = REGISTERS_PER_THREAD,
      [CU_FUNC_ATTRIBUTE_PTX_VERSION] = product->major * 10 + product->minor,
      [CU_FUNC_ATTRIBUTE_BINARY_VERSION] = product->major * 10 + product->minor,
      [CU_FUNC_ATTRIBUTE_CACHE_MODE_CA] = false,
      [CU_FUNC_ATTRIBUTE_MAX_DYNAMIC_SHARED_SIZE_BYTES] = function->max_dynamic_shared_bytes,
  };
  if (attribute >= sizeof answers / sizeof *answers) return CUDA_ERROR_NOT_SUPPORTED;
  *value = answers[attribute];
  return CUDA_SUCCESS;
}

API(cuFuncSetAttribute, , 9000, (CUfunction function, CUfunction_attribute attribute, int value)) {
  ENTER_FUNCTION();
  if (attribute != CU_FUNC_ATTRIBUTE_MAX_DYNAMIC_SHARED_SIZE_BYTES) return CUDA_ERROR_NOT_SUPPORTED;
  REQUIRE(value >= 0 && value <= SHARED_BYTES_PER_MULTIPROCESSOR);
  function->max_dynamic_shared_bytes = value;
  return CUDA_SUCCESS;
}

static int smaller(int a, int b) { return a < b ? a : b; }

/* The one flag is about caching, which is not modelled. */
API(cuOccupancyMaxActiveBlocksPerMultiprocessorWithFlags, , 7000,
    (int *blocks, CUfunction function, int threads, size_t shared_bytes, unsigned flags)) {
  ENTER_FUNCTION();
  REQUIRE(blocks && threads > 0 && flags <= 1);
  int warps = (threads - 1) / WARP_SIZE + 1;
  *blocks = smaller(BLOCKS_PER_MULTIPROCESSOR, THREADS_PER_MULTIPROCESSOR / WARP_SIZE / warps);
  if (shared_bytes) *blocks = smaller(*blocks, (int)(SHARED_BYTES_PER_MULTIPROCESSOR / shared_bytes));
  return CUDA_SUCCESS;
}
