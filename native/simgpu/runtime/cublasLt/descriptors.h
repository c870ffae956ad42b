/* cuBLASLt's descriptors. They keep only what decides a product's shape. */
#pragma once

#include <cublasLt.h>

#include "blas/matmul.h"

/* The handles of NVIDIA's header point to these. */
struct layout {
  struct matrix matrix;
  int32_t batches;
};

struct product {
  cublasOperation_t a_operation, b_operation;
};

#define LAYOUT(handle) ((struct layout *)(handle))
#define PRODUCT(handle) ((struct product *)(handle))
