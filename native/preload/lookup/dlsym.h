#pragma once

#include "system/real_dlsym.h"

// Returned in two registers. With `jump` set, our dlsym continues there as if it had never been called.
typedef struct {
  void *answer;
  Dlsym jump;
} Route;

Route route_dlsym(void *handle, const char *name);
// For names that begin like the driver's.
Route route_cuda_symbol(void *handle, const char *name);
// For names that begin like NVML's.
Route route_nvml_symbol(void *handle, const char *name);
