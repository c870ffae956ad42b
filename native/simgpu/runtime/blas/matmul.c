#include "matmul.h"

#include "common/kernels.h"
#include "driver/estimate.h"
#include "workload/sweep.h"

/* About a T4's peak in single precision. It is used for every type and every model of GPU. */
#define OPERATIONS_PER_NANOSECOND 8000

struct matrix operand(cublasOperation_t operation, struct matrix shape) {
  struct matrix stored = shape;
  if (operation == CUBLAS_OP_N) return stored;
  stored.rows = shape.columns;
  stored.columns = shape.rows;
  return stored;
}

/* 0 for a type that is not modelled. */
static int64_t element_bytes(cudaDataType type) {
  static const int64_t BYTES[] = {[CUDA_R_8I] = 1,  [CUDA_R_16F] = 2, [CUDA_R_16BF] = 2, [CUDA_R_32I] = 4,
                                  [CUDA_R_32F] = 4, [CUDA_R_64F] = 8, [CUDA_C_32F] = 8,  [CUDA_C_64F] = 16};
  return type < sizeof BYTES / sizeof *BYTES ? BYTES[type] : 0;
}

static bool is_valid(struct matrix matrix) {
  return matrix.rows >= 0 && matrix.columns >= 0 && matrix.stride >= 0 && matrix.leading_dimension >= matrix.rows;
}

/* The grid is sized so that the driver's estimate covers the matrix. */
static Status touch(CUfunction kernel, struct matrix matrix, int64_t batches, CUstream stream) {
  if (!matrix.rows || !matrix.columns) return CUDA_SUCCESS;
  int64_t elements = (batches - 1) * matrix.stride + (matrix.columns - 1) * matrix.leading_dimension + matrix.rows;
  unsigned blocks = (unsigned)((elements * element_bytes(matrix.type) - 1) / TOUCHED_BYTES_PER_THREAD + 1);
  uint64_t words[TOUCH_WORDS] = {(uintptr_t)matrix.data};
  return driver.cuLaunchKernel(kernel, blocks, 1, 1, 1, 1, 1, 0, stream, (void *[]){words}, NULL);
}

static Status stay_busy(CUfunction sweep, uint64_t nanoseconds, CUstream stream) {
  uint64_t zero = 0;
  void *arguments[] = {
      [SWEEP_ADDRESS] = &zero, [SWEEP_BLOCKS] = &zero, [SWEEP_STEP] = &zero, [SWEEP_NANOSECONDS] = &nanoseconds};
  return driver.cuLaunchKernel(sweep, 1, 1, 1, 1, 1, 1, 0, stream, arguments, NULL);
}

static Status launch(struct matrix a, struct matrix b, struct matrix c, int64_t depth, int64_t batches,
                     CUstream stream) {
  struct kernels kernels;
  TRY(kernels_find(&kernels));
  TRY(touch(kernels.touch, a, batches, stream));
  TRY(touch(kernels.touch, b, batches, stream));
  TRY(touch(kernels.touch, c, batches, stream));
  double operations = 2.0 * (double)c.rows * (double)c.columns * (double)depth * (double)batches;
  return stay_busy(kernels.sweep, (uint64_t)(operations / OPERATIONS_PER_NANOSECOND), stream);
}

cublasStatus_t matmul(struct matrix a, struct matrix b, struct matrix c, int64_t depth, int64_t batches,
                      CUstream stream) {
  if (!is_valid(a) || !is_valid(b) || !is_valid(c) || batches < 0) return CUBLAS_STATUS_INVALID_VALUE;
  if (!element_bytes(a.type) || !element_bytes(b.type) || !element_bytes(c.type)) return CUBLAS_STATUS_NOT_SUPPORTED;
  if (!batches || !c.rows || !c.columns) return CUBLAS_STATUS_SUCCESS;
  return launch(a, b, c, depth, batches, stream) ? CUBLAS_STATUS_EXECUTION_FAILED : CUBLAS_STATUS_SUCCESS;
}
