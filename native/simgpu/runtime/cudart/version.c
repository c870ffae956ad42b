/* Versions, and the driver's own entry points. */
#include "api.h"

cudaError_t cudaRuntimeGetVersion(int *version) {
  if (!version) return report(cudaErrorInvalidValue);
  *version = CUDART_VERSION;
  return cudaSuccess;
}

/* The version is 0 where there is no driver. */
cudaError_t cudaDriverGetVersion(int *version) {
  if (!version) return report(cudaErrorInvalidValue);
  *version = 0;
  return driver_load() ? report(driver.cuDriverGetVersion(version)) : cudaSuccess;
}

cudaError_t cudaGetDriverEntryPointByVersion(const char *name, void **function, unsigned version,
                                             unsigned long long flags, enum cudaDriverEntryPointQueryResult *status) {
  return WITH_DRIVER(
      driver.cuGetProcAddress(name, function, (int)version, flags, (CUdriverProcAddressQueryResult *)status));
}
