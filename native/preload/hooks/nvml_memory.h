// The two NVML calls that the library exports.
#pragma once

#include <stdbool.h>

#include "nvml_api.h"

#define NVML_LIBRARY "libnvidia-ml.so.1"

__attribute__((visibility("default"))) nvmlReturn_t nvmlDeviceGetMemoryInfo(nvmlDevice_t gpu, nvmlMemory_t *memory);
__attribute__((visibility("default"))) nvmlReturn_t nvmlDeviceGetMemoryInfo_v2(nvmlDevice_t gpu,
                                                                               nvmlMemory_v2_t *memory);

// True under GPUBATON_NVML=0. The variable is read each time, so that a program can set it around its own lookups.
bool nvml_left_alone(void);
// A function of NVML, or NULL if the application has not loaded NVML. We never load it, nor keep it loaded.
void *nvml_function(const char *name);
