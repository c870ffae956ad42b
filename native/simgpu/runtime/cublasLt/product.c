/* cuBLASLt's one product, and the choice of an algorithm for it. */
#include "descriptors.h"

/* The scalars and the algorithm decide only the values, which are not computed. */
#pragma GCC diagnostic ignored "-Wunused-parameter"

size_t cublasLtGetVersion(void) { return CUBLAS_VERSION; }

static bool shapes_agree(cublasLtMatmulDesc_t product, cublasLtMatrixLayout_t a, cublasLtMatrixLayout_t b,
                         cublasLtMatrixLayout_t d) {
  if (!product || !a || !b || !d) return false;
  struct matrix left = operand(PRODUCT(product)->a_operation, LAYOUT(a)->matrix);
  struct matrix right = operand(PRODUCT(product)->b_operation, LAYOUT(b)->matrix);
  struct matrix result = LAYOUT(d)->matrix;
  return left.columns == right.rows && left.rows == result.rows && right.columns == result.columns;
}

cublasStatus_t cublasLtMatmulAlgoGetHeuristic(cublasLtHandle_t handle, cublasLtMatmulDesc_t product,
                                              cublasLtMatrixLayout_t a, cublasLtMatrixLayout_t b,
                                              cublasLtMatrixLayout_t c, cublasLtMatrixLayout_t d,
                                              cublasLtMatmulPreference_t preference, int wanted,
                                              cublasLtMatmulHeuristicResult_t results[], int *found) {
  if (!handle) return CUBLAS_STATUS_NOT_INITIALIZED;
  if (!shapes_agree(product, a, b, d) || !preference || wanted < 1 || !results || !found)
    return CUBLAS_STATUS_INVALID_VALUE;
  results[0] = (cublasLtMatmulHeuristicResult_t){.state = CUBLAS_STATUS_SUCCESS, .wavesCount = 1};
  *found = 1;
  return CUBLAS_STATUS_SUCCESS;
}

static struct matrix placed(cublasLtMatrixLayout_t layout, const void *data) {
  struct matrix matrix = LAYOUT(layout)->matrix;
  matrix.data = data;
  return matrix;
}

/* The addend c is not touched. It is usually d itself. */
cublasStatus_t cublasLtMatmul(cublasLtHandle_t handle, cublasLtMatmulDesc_t product, const void *alpha, const void *a,
                              cublasLtMatrixLayout_t a_layout, const void *b, cublasLtMatrixLayout_t b_layout,
                              const void *beta, const void *c, cublasLtMatrixLayout_t c_layout, void *d,
                              cublasLtMatrixLayout_t d_layout, const cublasLtMatmulAlgo_t *algorithm, void *workspace,
                              size_t workspace_bytes, cudaStream_t stream) {
  if (!handle) return CUBLAS_STATUS_NOT_INITIALIZED;
  if (!shapes_agree(product, a_layout, b_layout, d_layout)) return CUBLAS_STATUS_INVALID_VALUE;
  int64_t depth = operand(PRODUCT(product)->a_operation, LAYOUT(a_layout)->matrix).columns;
  return matmul(placed(a_layout, a), placed(b_layout, b), placed(d_layout, d), depth, LAYOUT(d_layout)->batches,
                stream);
}
