#include "products.h"

#include <string.h>

/* The first match wins, and the last row matches every name. */
static const struct product PRODUCTS[] = {
    {"P100", NVML_DEVICE_ARCH_PASCAL, 6, 0, 56},  {"V100", NVML_DEVICE_ARCH_VOLTA, 7, 0, 80},
    {"T4", NVML_DEVICE_ARCH_TURING, 7, 5, 40},    {"A100", NVML_DEVICE_ARCH_AMPERE, 8, 0, 108},
    {"A10", NVML_DEVICE_ARCH_AMPERE, 8, 6, 72},   {"L40", NVML_DEVICE_ARCH_ADA, 8, 9, 142},
    {"L4", NVML_DEVICE_ARCH_ADA, 8, 9, 58},       {"H100", NVML_DEVICE_ARCH_HOPPER, 9, 0, 132},
    {"H200", NVML_DEVICE_ARCH_HOPPER, 9, 0, 132}, {"GB10", NVML_DEVICE_ARCH_BLACKWELL, 12, 1, 48},
    {"", NVML_DEVICE_ARCH_AMPERE, 8, 0, 108},
};

const struct product *product_of(const struct gpu *gpu) {
  const struct product *product = PRODUCTS;
  while (!strstr(gpu->model, product->keyword)) product++;
  return product;
}
