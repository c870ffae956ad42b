/* A driver with one GPU, whose library must match the version in $DRIVER_DIR/version. It leaves
 * $DRIVER_DIR/dev/nvidiactl open if that exists, and hangs for as long as $DRIVER_DIR/hang does. */
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "../../native/include/nvml_api.h"

enum { LIB_RM_VERSION_MISMATCH = 18 };

static const char *path_of(const char *name) {
  static char path[4096];
  snprintf(path, sizeof path, "%s/%s", getenv("DRIVER_DIR"), name);
  return path;
}

nvmlReturn_t nvmlInit_v2(void) {
  int module_version = 0;
  FILE *file = fopen(path_of("version"), "r");
  if (!file) return NVML_ERROR_DRIVER_NOT_LOADED;
  int matches = fscanf(file, "%d", &module_version) == 1 && module_version == VERSION;
  fclose(file);
  if (!matches) return (nvmlReturn_t)LIB_RM_VERSION_MISMATCH;
  open(path_of("dev/nvidiactl"), O_RDONLY);
  return NVML_SUCCESS;
}

nvmlReturn_t nvmlShutdown(void) { return NVML_SUCCESS; }

nvmlReturn_t nvmlDeviceGetCount_v2(unsigned *count) {
  if (access(path_of("hang"), F_OK) == 0) close(creat(path_of("hung"), 0600));
  while (access(path_of("hang"), F_OK) == 0) usleep(10000);
  *count = 1;
  return NVML_SUCCESS;
}

nvmlReturn_t nvmlDeviceGetHandleByIndex_v2(unsigned index, nvmlDevice_t *device) {
  *device = (nvmlDevice_t) "GPU-stubborn";
  return NVML_SUCCESS;
}

nvmlReturn_t nvmlDeviceGetUUID(nvmlDevice_t device, char *uuid, unsigned size) {
  snprintf(uuid, size, "%s", (const char *)device);
  return NVML_SUCCESS;
}

nvmlReturn_t nvmlDeviceGetMemoryInfo(nvmlDevice_t device, nvmlMemory_t *memory) {
  memory->total = 16ULL << 30;
  return NVML_SUCCESS;
}
