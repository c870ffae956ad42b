/* Finding the MIG instances of a GPU. The simgpu tool makes them; NVML cannot. */
#include "library.h"

unsigned instance_index(const struct gpu *instance) {
  unsigned index = 0;
  for (const struct gpu *gpu = machine->gpus; gpu < instance; gpu++)
    index += gpu_is_instance_of(gpu, gpu_whole(instance));
  return index;
}

struct gpu *instance_at(const struct gpu *parent, unsigned index) {
  for (struct gpu *gpu = machine->gpus; gpu < machine->gpus + machine->gpu_count; gpu++)
    if (gpu_is_instance_of(gpu, parent) && index-- == 0) return is_visible((nvmlDevice_t)gpu) ? gpu : NULL;
  return NULL;
}

API(nvmlDeviceGetMigMode, (nvmlDevice_t device, unsigned *current, unsigned *pending)) {
  ENTER_WHOLE_GPU(device, current && pending);
  if (!gpu_of(device)->mig_capable) return NVML_ERROR_NOT_SUPPORTED;
  *current = *pending = gpu_of(device)->mig_mode ? NVML_DEVICE_MIG_ENABLE : NVML_DEVICE_MIG_DISABLE;
  return NVML_SUCCESS;
}

API(nvmlDeviceGetMaxMigDeviceCount, (nvmlDevice_t device, unsigned *count)) {
  ENTER_WHOLE_GPU(device, count);
  *count = gpu_of(device)->mig_mode ? MAX_INSTANCES : 0;
  return NVML_SUCCESS;
}

API(nvmlDeviceGetMigDeviceHandleByIndex, (nvmlDevice_t device, unsigned index, nvmlDevice_t *instance)) {
  ENTER_WHOLE_GPU(device, instance && index < MAX_INSTANCES);
  struct gpu *found = instance_at(gpu_of(device), index);
  if (!found) return NVML_ERROR_NOT_FOUND;
  *instance = (nvmlDevice_t)found;
  return NVML_SUCCESS;
}

API(nvmlDeviceIsMigDeviceHandle, (nvmlDevice_t device, unsigned *is_instance)) {
  ENTER_DEVICE(device, is_instance);
  *is_instance = gpu_is_instance(gpu_of(device));
  return NVML_SUCCESS;
}

API(nvmlDeviceGetDeviceHandleFromMigDeviceHandle, (nvmlDevice_t instance, nvmlDevice_t *device)) {
  ENTER_DEVICE(instance, device);
  if (!gpu_is_instance(gpu_of(instance))) return NVML_ERROR_INVALID_ARGUMENT;
  *device = (nvmlDevice_t)gpu_whole(gpu_of(instance));
  return NVML_SUCCESS;
}
