/* The NVML calls that `simgpu unsupported` can switch off. */
#include <string.h>

#include "machine.h"

const char *const OPTIONAL_CALLS[] = {
    "nvmlDeviceGetArchitecture",
    "nvmlDeviceGetBrand",
    "nvmlDeviceGetComputeMode",
    "nvmlDeviceGetCudaComputeCapability",
    "nvmlDeviceGetMemoryInfo",
    "nvmlDeviceGetMemoryInfo_v2",
    "nvmlDeviceGetMigMode",
    "nvmlDeviceGetMinorNumber",
    "nvmlDeviceGetName",
    "nvmlDeviceGetPciInfo_v3",
    "nvmlDeviceGetSupportedEventTypes",
    "nvmlDeviceGetUtilizationRates",
    "nvmlDeviceGetVirtualizationMode",
    "nvmlDeviceRegisterEvents",
    "nvmlEventSetCreate",
    "nvmlSystemGetCudaDriverVersion",
    "nvmlSystemGetCudaDriverVersion_v2",
    "nvmlSystemGetDriverVersion",
    NULL,
};

uint64_t optional_call_bit(const char *name) {
  for (unsigned i = 0; OPTIONAL_CALLS[i]; i++)
    if (strcmp(name, OPTIONAL_CALLS[i]) == 0) return 1ULL << i;
  return 0;
}
