/* Starting up, finding devices, and what is said of the whole system. */
#include "library.h"

#include <pthread.h>
#include <stdio.h>
#include <string.h>

#include "machine/clients.h"

static pthread_mutex_t start_mutex = PTHREAD_MUTEX_INITIALIZER;
static _Atomic unsigned users;
static struct gpu *gpus[MAX_GPUS];
static int gpu_count;

nvmlReturn_t check_call(const char *name, bool arguments_valid) {
  if (!users) return NVML_ERROR_UNINITIALIZED;
  if (!arguments_valid) return NVML_ERROR_INVALID_ARGUMENT;
  return machine->unsupported_calls & optional_call_bit(name) ? NVML_ERROR_NOT_SUPPORTED : NVML_SUCCESS;
}

static int index_of(nvmlDevice_t device) {
  for (int i = 0; users && i < gpu_count; i++)
    if (gpus[i] == gpu_of(device)) return i;
  return -1;
}

bool is_visible(nvmlDevice_t device) { return index_of(device) >= 0; }

static unsigned whole_gpu_count(void) {
  int count = 0;
  while (count < gpu_count && !gpu_is_instance(gpus[count])) count++;
  return (unsigned)count;
}

nvmlReturn_t check_device_call(const char *name, nvmlDevice_t device, bool arguments_valid) {
  TRY(check_call(name, arguments_valid && is_visible(device)));
  return gpu_is_lost(gpu_of(device)) ? NVML_ERROR_GPU_IS_LOST : NVML_SUCCESS;
}

nvmlReturn_t copy_text(const char *text, char *buffer, unsigned size) {
  if (strlen(text) >= size) return NVML_ERROR_INSUFFICIENT_SIZE;
  strcpy(buffer, text);
  return NVML_SUCCESS;
}

/* The GPUs are listed when the first user starts, and are not listed again until the last has shut down. */
static nvmlReturn_t start(void) {
  static const nvmlReturn_t results[] = {
      [ACCESS_GRANTED] = NVML_SUCCESS,
      [ACCESS_NO_DRIVER] = NVML_ERROR_DRIVER_NOT_LOADED,
      [ACCESS_NO_PERMISSION] = NVML_ERROR_NO_PERMISSION,
      [ACCESS_FORBIDDEN] = NVML_ERROR_UNKNOWN,
  };
  pthread_mutex_lock(&start_mutex);
  nvmlReturn_t result = users ? NVML_SUCCESS : results[client_open(CLIENT_NVML, gpus, &gpu_count)];
  users += result == NVML_SUCCESS;
  pthread_mutex_unlock(&start_mutex);
  return result;
}

API(nvmlInit_v2, (void)) { return start(); }

API(nvmlInitWithFlags, (unsigned flags)) {
  return flags & ~(unsigned)NVML_INIT_FLAG_NO_GPUS ? NVML_ERROR_NOT_SUPPORTED : start();
}

API(nvmlShutdown, (void)) {
  pthread_mutex_lock(&start_mutex);
  bool started = users > 0;
  if (started && --users == 0) client_close(CLIENT_NVML);
  pthread_mutex_unlock(&start_mutex);
  return started ? NVML_SUCCESS : NVML_ERROR_UNINITIALIZED;
}

API(nvmlSystemGetDriverVersion, (char *version, unsigned size)) {
  ENTER(version);
  return copy_text(DRIVER_VERSION, version, size);
}

static nvmlReturn_t cuda_version(const char *call, int *version) {
  TRY(check_call(call, version));
  *version = DRIVER_CUDA_VERSION;
  return NVML_SUCCESS;
}

API(nvmlSystemGetCudaDriverVersion, (int *version)) { return cuda_version(__func__, version); }
API(nvmlSystemGetCudaDriverVersion_v2, (int *version)) { return cuda_version(__func__, version); }

API(nvmlDeviceGetCount_v2, (unsigned *count)) {
  ENTER(count);
  *count = whole_gpu_count();
  return NVML_SUCCESS;
}

static nvmlReturn_t hand_out(struct gpu *gpu, nvmlDevice_t *device) {
  if (gpu_is_lost(gpu)) return NVML_ERROR_GPU_IS_LOST;
  *device = (nvmlDevice_t)gpu;
  return NVML_SUCCESS;
}

API(nvmlDeviceGetHandleByIndex_v2, (unsigned index, nvmlDevice_t *device)) {
  ENTER(device);
  return index < whole_gpu_count() ? hand_out(gpus[index], device) : NVML_ERROR_INVALID_ARGUMENT;
}

API(nvmlDeviceGetHandleByUUID, (const char *uuid, nvmlDevice_t *device)) {
  ENTER(uuid && device);
  for (int i = 0; i < gpu_count; i++)
    if (strcmp(gpus[i]->uuid, uuid) == 0) return hand_out(gpus[i], device);
  return NVML_ERROR_NOT_FOUND;
}

API(nvmlDeviceGetHandleByPciBusId_v2, (const char *bus_id, nvmlDevice_t *device)) {
  unsigned domain, bus, slot;
  ENTER(bus_id && device && sscanf(bus_id, "%x:%x:%x", &domain, &bus, &slot) == 3);
  for (unsigned i = 0; i < whole_gpu_count(); i++)
    if (!domain && !slot && bus == gpu_pci_bus(gpus[i])) return hand_out(gpus[i], device);
  return NVML_ERROR_NOT_FOUND;
}

API(nvmlDeviceGetIndex, (nvmlDevice_t device, unsigned *index)) {
  ENTER_DEVICE(device, index);
  *index = gpu_is_instance(gpu_of(device)) ? instance_index(gpu_of(device)) : (unsigned)index_of(device);
  return NVML_SUCCESS;
}

__attribute__((visibility("default"))) const char *nvmlErrorString(nvmlReturn_t result);
const char *nvmlErrorString(nvmlReturn_t result) {
  static const char *const texts[] = {
      [NVML_SUCCESS] = "Success",
      [NVML_ERROR_UNINITIALIZED] = "Uninitialized",
      [NVML_ERROR_INVALID_ARGUMENT] = "Invalid Argument",
      [NVML_ERROR_NOT_SUPPORTED] = "Not Supported",
      [NVML_ERROR_NO_PERMISSION] = "Insufficient Permissions",
      [NVML_ERROR_NOT_FOUND] = "Not Found",
      [NVML_ERROR_INSUFFICIENT_SIZE] = "Insufficient Size",
      [NVML_ERROR_DRIVER_NOT_LOADED] = "Driver Not Loaded",
      [NVML_ERROR_TIMEOUT] = "Timeout",
      [NVML_ERROR_GPU_IS_LOST] = "GPU is lost",
      [NVML_ERROR_MEMORY] = "Insufficient Memory",
      [NVML_ERROR_ARGUMENT_VERSION_MISMATCH] = "Argument version mismatch",
  };
  return (size_t)result < sizeof texts / sizeof *texts && texts[result] ? texts[result] : "Unknown Error";
}
