/* Choosing a device, and asking about it. */
#include "api.h"

cudaError_t cudaGetDeviceCount(int *count) {
  if (count) *count = 0;
  return WITH_DRIVER(driver.cuDeviceGetCount(count));
}

cudaError_t cudaGetDevice(int *device) { return report(device ? current_device(device) : cudaErrorInvalidValue); }

cudaError_t cudaSetDevice(int device) {
  CUcontext context;
  return AFTER(primary_context(device, &context), driver.cuCtxSetCurrent(context));
}

cudaError_t cudaDeviceSynchronize(void) { return WITH_CONTEXT(driver.cuCtxSynchronize(NULL)); }

cudaError_t cudaDeviceGetAttribute(int *value, enum cudaDeviceAttr attribute, int device) {
  return WITH_DRIVER(driver.cuDeviceGetAttribute(value, (CUdevice_attribute)attribute, device));
}

cudaError_t cudaDeviceGetPCIBusId(char *id, int size, int device) {
  return WITH_DRIVER(driver.cuDeviceGetPCIBusId(id, size, device));
}

cudaError_t cudaDeviceCanAccessPeer(int *can, int device, int peer) {
  return WITH_DRIVER(driver.cuDeviceCanAccessPeer(can, device, peer));
}

#define READ(field, attribute)                                                         \
  do {                                                                                 \
    int value;                                                                         \
    TRY(driver.cuDeviceGetAttribute(&value, CU_DEVICE_ATTRIBUTE_##attribute, device)); \
    properties->field = value;                                                         \
  } while (0)

/* What the simulated GPU does not model, such as textures and caches, is 0. */
static Status describe(struct cudaDeviceProp *properties, int device) {
  REQUIRE(properties);
  *properties = (struct cudaDeviceProp){0};
  TRY(driver.cuDeviceGetName(properties->name, sizeof properties->name, device));
  TRY(driver.cuDeviceGetUuid(&properties->uuid, device));
  TRY(driver.cuDeviceTotalMem(&properties->totalGlobalMem, device));
  READ(major, COMPUTE_CAPABILITY_MAJOR);
  READ(minor, COMPUTE_CAPABILITY_MINOR);
  READ(pciDomainID, PCI_DOMAIN_ID);
  READ(pciBusID, PCI_BUS_ID);
  READ(pciDeviceID, PCI_DEVICE_ID);
  READ(warpSize, WARP_SIZE);
  READ(maxThreadsPerBlock, MAX_THREADS_PER_BLOCK);
  READ(maxThreadsDim[0], MAX_BLOCK_DIM_X);
  READ(maxThreadsDim[1], MAX_BLOCK_DIM_Y);
  READ(maxThreadsDim[2], MAX_BLOCK_DIM_Z);
  READ(maxGridSize[0], MAX_GRID_DIM_X);
  READ(maxGridSize[1], MAX_GRID_DIM_Y);
  READ(maxGridSize[2], MAX_GRID_DIM_Z);
  READ(regsPerBlock, MAX_REGISTERS_PER_BLOCK);
  READ(sharedMemPerBlock, MAX_SHARED_MEMORY_PER_BLOCK);
  READ(sharedMemPerBlockOptin, MAX_SHARED_MEMORY_PER_BLOCK_OPTIN);
  READ(multiProcessorCount, MULTIPROCESSOR_COUNT);
  READ(maxThreadsPerMultiProcessor, MAX_THREADS_PER_MULTIPROCESSOR);
  READ(maxBlocksPerMultiProcessor, MAX_BLOCKS_PER_MULTIPROCESSOR);
  READ(regsPerMultiprocessor, MAX_REGISTERS_PER_MULTIPROCESSOR);
  READ(sharedMemPerMultiprocessor, MAX_SHARED_MEMORY_PER_MULTIPROCESSOR);
  READ(unifiedAddressing, UNIFIED_ADDRESSING);
  READ(managedMemory, MANAGED_MEMORY);
  READ(concurrentManagedAccess, CONCURRENT_MANAGED_ACCESS);
  READ(cooperativeLaunch, COOPERATIVE_LAUNCH);
  READ(memoryPoolsSupported, MEMORY_POOLS_SUPPORTED);
  return cudaSuccess;
}

cudaError_t cudaGetDeviceProperties(struct cudaDeviceProp *properties, int device) {
  return WITH_DRIVER(describe(properties, device));
}
