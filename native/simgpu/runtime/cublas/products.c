/* Products of real matrices and vectors. Each is a case of the batched product. */
#include "blas/matmul.h"
#include "handle.h"

cublasStatus_t cublasGemmStridedBatchedEx(cublasHandle_t handle, cublasOperation_t a_operation,
                                          cublasOperation_t b_operation, int m, int n, int k, const void *alpha,
                                          const void *a, cudaDataType a_type, int lda, long long a_stride,
                                          const void *b, cudaDataType b_type, int ldb, long long b_stride,
                                          const void *beta, void *c, cudaDataType c_type, int ldc, long long c_stride,
                                          int batches, cublasComputeType_t precision, cublasGemmAlgo_t algorithm) {
  REQUIRE_HANDLE();
  (void)precision;
  (void)algorithm;
  if (!alpha || !beta) return CUBLAS_STATUS_INVALID_VALUE;
  return matmul(operand(a_operation, (struct matrix){a, a_type, m, k, lda, a_stride}),
                operand(b_operation, (struct matrix){b, b_type, k, n, ldb, b_stride}),
                (struct matrix){c, c_type, m, n, ldc, c_stride}, k, batches, handle->stream);
}

cublasStatus_t cublasGemmEx(cublasHandle_t handle, cublasOperation_t a_operation, cublasOperation_t b_operation, int m,
                            int n, int k, const void *alpha, const void *a, cudaDataType a_type, int lda, const void *b,
                            cudaDataType b_type, int ldb, const void *beta, void *c, cudaDataType c_type, int ldc,
                            cublasComputeType_t precision, cublasGemmAlgo_t algorithm) {
  return cublasGemmStridedBatchedEx(handle, a_operation, b_operation, m, n, k, alpha, a, a_type, lda, 0, b, b_type, ldb,
                                    0, beta, c, c_type, ldc, 0, 1, precision, algorithm);
}

cublasStatus_t cublasSgemmEx(cublasHandle_t handle, cublasOperation_t a_operation, cublasOperation_t b_operation, int m,
                             int n, int k, const float *alpha, const void *a, cudaDataType a_type, int lda,
                             const void *b, cudaDataType b_type, int ldb, const float *beta, void *c,
                             cudaDataType c_type, int ldc) {
  return cublasGemmEx(handle, a_operation, b_operation, m, n, k, alpha, a, a_type, lda, b, b_type, ldb, beta, c, c_type,
                      ldc, CUBLAS_COMPUTE_32F, CUBLAS_GEMM_DEFAULT);
}

/* A vector is a matrix of one row, whose leading dimension is the step between its elements. */
static struct matrix vector(const void *data, cudaDataType type, int length, int step) {
  return (struct matrix){data, type, 1, length, step < 0 ? -(int64_t)step : step, 0};
}

static cublasStatus_t gemv(cublasHandle_t handle, cublasOperation_t operation, struct matrix a, const void *x,
                           int x_step, void *y, int y_step) {
  REQUIRE_HANDLE();
  struct matrix applied = operand(operation, a);
  return matmul(a, vector(x, a.type, (int)applied.columns, x_step), vector(y, a.type, (int)applied.rows, y_step),
                applied.columns, 1, handle->stream);
}

cublasStatus_t cublasDgemm(cublasHandle_t handle, cublasOperation_t a_operation, cublasOperation_t b_operation, int m,
                           int n, int k, const double *alpha, const double *a, int lda, const double *b, int ldb,
                           const double *beta, double *c, int ldc) {
  return cublasGemmEx(handle, a_operation, b_operation, m, n, k, alpha, a, CUDA_R_64F, lda, b, CUDA_R_64F, ldb, beta, c,
                      CUDA_R_64F, ldc, CUBLAS_COMPUTE_64F, CUBLAS_GEMM_DEFAULT);
}

cublasStatus_t cublasSgemv(cublasHandle_t handle, cublasOperation_t operation, int m, int n, const float *alpha,
                           const float *a, int lda, const float *x, int x_step, const float *beta, float *y,
                           int y_step) {
  if (!alpha || !beta) return CUBLAS_STATUS_INVALID_VALUE;
  return gemv(handle, operation, (struct matrix){a, CUDA_R_32F, m, n, lda, 0}, x, x_step, y, y_step);
}

cublasStatus_t cublasDgemv(cublasHandle_t handle, cublasOperation_t operation, int m, int n, const double *alpha,
                           const double *a, int lda, const double *x, int x_step, const double *beta, double *y,
                           int y_step) {
  if (!alpha || !beta) return CUBLAS_STATUS_INVALID_VALUE;
  return gemv(handle, operation, (struct matrix){a, CUDA_R_64F, m, n, lda, 0}, x, x_step, y, y_step);
}

cublasStatus_t cublasDgemmStridedBatched(cublasHandle_t handle, cublasOperation_t a_operation,
                                         cublasOperation_t b_operation, int m, int n, int k, const double *alpha,
                                         const double *a, int lda, long long a_stride, const double *b, int ldb,
                                         long long b_stride, const double *beta, double *c, int ldc, long long c_stride,
                                         int batches) {
  return cublasGemmStridedBatchedEx(handle, a_operation, b_operation, m, n, k, alpha, a, CUDA_R_64F, lda, a_stride, b,
                                    CUDA_R_64F, ldb, b_stride, beta, c, CUDA_R_64F, ldc, c_stride, batches,
                                    CUBLAS_COMPUTE_64F, CUBLAS_GEMM_DEFAULT);
}
