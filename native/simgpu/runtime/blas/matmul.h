/* Matrix products, for both cuBLAS libraries. A product touches its matrices and takes time, but computes nothing. */
#pragma once

#include <cublas_v2.h>

#include "common/driver.h"

/* Column-major, with `stride` elements from one matrix of a batch to the next. */
struct matrix {
  const void *data;
  cudaDataType type;
  int64_t rows, columns, leading_dimension, stride;
};

/* The matrix that is `rows` by `columns` once `operation` has been applied to it. */
struct matrix operand(cublasOperation_t operation, struct matrix shape);

/* Queues `batches` products of a and b into c, whose inner dimension is `depth`. */
cublasStatus_t matmul(struct matrix a, struct matrix b, struct matrix c, int64_t depth, int64_t batches,
                      CUstream stream);
