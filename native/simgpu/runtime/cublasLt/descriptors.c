#include "descriptors.h"

#include <stdlib.h>
#include <string.h>

#include "common/unimplemented.h"

static cublasStatus_t create(void *handle, const void *initial, size_t size) {
  if (!handle) return CUBLAS_STATUS_INVALID_VALUE;
  void *created = malloc(size);
  if (!created) return CUBLAS_STATUS_ALLOC_FAILED;
  *(void **)handle = memcpy(created, initial, size);
  return CUBLAS_STATUS_SUCCESS;
}

static cublasStatus_t destroy(void *handle) {
  free(handle);
  return CUBLAS_STATUS_SUCCESS;
}

#define STORE(field) \
  (size == sizeof(field) ? (memcpy(&(field), value, size), CUBLAS_STATUS_SUCCESS) : CUBLAS_STATUS_INVALID_VALUE)

cublasStatus_t cublasLtMatrixLayoutCreate(cublasLtMatrixLayout_t *layout, cudaDataType type, uint64_t rows,
                                          uint64_t columns, int64_t leading_dimension) {
  struct layout initial = {{NULL, type, (int64_t)rows, (int64_t)columns, leading_dimension, 0}, 1};
  return create(layout, &initial, sizeof initial);
}

cublasStatus_t cublasLtMatrixLayoutSetAttribute(cublasLtMatrixLayout_t layout,
                                                cublasLtMatrixLayoutAttribute_t attribute, const void *value,
                                                size_t size) {
  if (!layout || !value) return CUBLAS_STATUS_INVALID_VALUE;
  if (attribute == CUBLASLT_MATRIX_LAYOUT_BATCH_COUNT) return STORE(LAYOUT(layout)->batches);
  if (attribute == CUBLASLT_MATRIX_LAYOUT_STRIDED_BATCH_OFFSET) return STORE(LAYOUT(layout)->matrix.stride);
  return refuse("this attribute of cublasLtMatrixLayoutSetAttribute");
}

cublasStatus_t cublasLtMatrixLayoutDestroy(cublasLtMatrixLayout_t layout) { return destroy(layout); }

cublasStatus_t cublasLtMatmulDescCreate(cublasLtMatmulDesc_t *product, cublasComputeType_t precision,
                                        cudaDataType_t scale_type) {
  (void)precision;
  (void)scale_type;
  return create(product, &(struct product){CUBLAS_OP_N, CUBLAS_OP_N}, sizeof(struct product));
}

cublasStatus_t cublasLtMatmulDescSetAttribute(cublasLtMatmulDesc_t product, cublasLtMatmulDescAttributes_t attribute,
                                              const void *value, size_t size) {
  if (!product || !value) return CUBLAS_STATUS_INVALID_VALUE;
  if (attribute == CUBLASLT_MATMUL_DESC_TRANSA) return STORE(PRODUCT(product)->a_operation);
  if (attribute == CUBLASLT_MATMUL_DESC_TRANSB) return STORE(PRODUCT(product)->b_operation);
  /* A bias and an activation change only the values, which are not computed. */
  if (attribute == CUBLASLT_MATMUL_DESC_EPILOGUE || attribute == CUBLASLT_MATMUL_DESC_BIAS_POINTER)
    return CUBLAS_STATUS_SUCCESS;
  return refuse("this attribute of cublasLtMatmulDescSetAttribute");
}

cublasStatus_t cublasLtMatmulDescDestroy(cublasLtMatmulDesc_t product) { return destroy(product); }

cublasStatus_t cublasLtMatmulPreferenceCreate(cublasLtMatmulPreference_t *preference) {
  return create(preference, &(cublasLtMatmulPreferenceOpaque_t){0}, sizeof **preference);
}

/* A preference narrows the choice of algorithms. The only one here needs no workspace and no alignment. */
cublasStatus_t cublasLtMatmulPreferenceSetAttribute(cublasLtMatmulPreference_t preference,
                                                    cublasLtMatmulPreferenceAttributes_t attribute, const void *value,
                                                    size_t size) {
  (void)attribute;
  return preference && value && size ? CUBLAS_STATUS_SUCCESS : CUBLAS_STATUS_INVALID_VALUE;
}

cublasStatus_t cublasLtMatmulPreferenceDestroy(cublasLtMatmulPreference_t preference) { return destroy(preference); }
