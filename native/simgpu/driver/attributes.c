/* What a device says that it can do. */
#include "driver.h"
#include "machine/products.h"

API(cuDeviceGetAttribute, , 2000, (int *value, CUdevice_attribute attribute, CUdevice ordinal)) {
  ENTER_DEVICE(ordinal);
  REQUIRE(value);
  const struct product *product = product_of(device->gpu);
  const int answers[][2] = {
      {CU_DEVICE_ATTRIBUTE_MAX_THREADS_PER_BLOCK, MAX_THREADS_PER_BLOCK},
      {CU_DEVICE_ATTRIBUTE_MAX_BLOCK_DIM_X, MAX_THREADS_PER_BLOCK},
      {CU_DEVICE_ATTRIBUTE_MAX_BLOCK_DIM_Y, MAX_THREADS_PER_BLOCK},
      {CU_DEVICE_ATTRIBUTE_MAX_BLOCK_DIM_Z, MAX_BLOCK_DEPTH},
      {CU_DEVICE_ATTRIBUTE_MAX_GRID_DIM_X, MAX_GRID_WIDTH},
      {CU_DEVICE_ATTRIBUTE_MAX_GRID_DIM_Y, MAX_GRID_HEIGHT},
      {CU_DEVICE_ATTRIBUTE_MAX_GRID_DIM_Z, MAX_GRID_HEIGHT},
      {CU_DEVICE_ATTRIBUTE_MAX_SHARED_MEMORY_PER_BLOCK, SHARED_BYTES_PER_BLOCK},
      {CU_DEVICE_ATTRIBUTE_MAX_SHARED_MEMORY_PER_BLOCK_OPTIN, SHARED_BYTES_PER_MULTIPROCESSOR},
      {CU_DEVICE_ATTRIBUTE_MAX_REGISTERS_PER_BLOCK, REGISTERS_PER_MULTIPROCESSOR},
      {CU_DEVICE_ATTRIBUTE_MAX_THREADS_PER_MULTIPROCESSOR, THREADS_PER_MULTIPROCESSOR},
      {CU_DEVICE_ATTRIBUTE_MAX_BLOCKS_PER_MULTIPROCESSOR, BLOCKS_PER_MULTIPROCESSOR},
      {CU_DEVICE_ATTRIBUTE_MAX_REGISTERS_PER_MULTIPROCESSOR, REGISTERS_PER_MULTIPROCESSOR},
      {CU_DEVICE_ATTRIBUTE_MAX_SHARED_MEMORY_PER_MULTIPROCESSOR, SHARED_BYTES_PER_MULTIPROCESSOR},
      {CU_DEVICE_ATTRIBUTE_WARP_SIZE, WARP_SIZE},
      {CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT, product->multiprocessors},
      /* CUDA numbers the modes as NVML does. */
      {CU_DEVICE_ATTRIBUTE_COMPUTE_MODE, (int)gpu_whole(device->gpu)->compute_mode},
      {CU_DEVICE_ATTRIBUTE_PCI_DOMAIN_ID, 0},
      {CU_DEVICE_ATTRIBUTE_PCI_BUS_ID, (int)gpu_pci_bus(device->gpu)},
      {CU_DEVICE_ATTRIBUTE_PCI_DEVICE_ID, 0},
      {CU_DEVICE_ATTRIBUTE_UNIFIED_ADDRESSING, true},
      {CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR, product->major},
      {CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR, product->minor},
      {CU_DEVICE_ATTRIBUTE_MANAGED_MEMORY, device->gpu->managed_memory},
      {CU_DEVICE_ATTRIBUTE_CONCURRENT_MANAGED_ACCESS, device->gpu->managed_memory},
      {CU_DEVICE_ATTRIBUTE_COOPERATIVE_LAUNCH, true},
      /* cuMemCreate works, but its memory cannot be mapped. */
      {CU_DEVICE_ATTRIBUTE_VIRTUAL_MEMORY_MANAGEMENT_SUPPORTED, false},
      {CU_DEVICE_ATTRIBUTE_MEMORY_POOLS_SUPPORTED, true},
  };
  for (size_t i = 0; i < sizeof answers / sizeof *answers; i++) {
    if (answers[i][0] != (int)attribute) continue;
    *value = answers[i][1];
    return CUDA_SUCCESS;
  }
  return CUDA_ERROR_NOT_SUPPORTED;
}

API(cuDeviceComputeCapability, , 2000, (int *major, int *minor, CUdevice ordinal)) {
  ENTER_DEVICE(ordinal);
  REQUIRE(major && minor);
  *major = product_of(device->gpu)->major;
  *minor = product_of(device->gpu)->minor;
  return CUDA_SUCCESS;
}

/* No two GPUs here are peers. */
API(cuDeviceCanAccessPeer, , 4000, (int *can, CUdevice ordinal, CUdevice peer)) {
  ENTER_DEVICE(ordinal);
  REQUIRE(can);
  TRY(device_find(peer, &device));
  *can = false;
  return CUDA_SUCCESS;
}
