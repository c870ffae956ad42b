/* The GPU instance and the compute instance behind a MIG device, from which NVIDIA's tools work out its profile. Each
 * GPU instance has one compute instance that fills it, so all three handles point to the same entry. */
#include <stdlib.h>
#include <string.h>

#include "library.h"
#include "machine/products.h"

#define SLICES_OF_A_GPU 7

/* The profile at the end of an instance's name begins with its number of slices, as in 3g.20gb. */
static unsigned slices_of(const struct gpu *instance) {
  int slices = atoi(strrchr(instance->model, ' ') + 1);
  return slices >= 1 && slices <= 4 ? (unsigned)slices : SLICES_OF_A_GPU;
}

/* Both kinds of profile are numbered alike: 0 to 3 have one to four slices, and 4 has seven. */
static unsigned profile_of(const struct gpu *instance) {
  return slices_of(instance) == SLICES_OF_A_GPU ? NVML_GPU_INSTANCE_PROFILE_7_SLICE : slices_of(instance) - 1;
}

static unsigned slices_in(unsigned profile) {
  return profile == NVML_GPU_INSTANCE_PROFILE_7_SLICE ? SLICES_OF_A_GPU : profile + 1;
}

static unsigned multiprocessors_in(const struct gpu *gpu, unsigned slices) {
  return (unsigned)product_of(gpu)->multiprocessors / SLICES_OF_A_GPU * slices;
}

API(nvmlDeviceGetAttributes_v2, (nvmlDevice_t device, nvmlDeviceAttributes_t *attributes)) {
  ENTER_INSTANCE(device, attributes);
  unsigned slices = slices_of(gpu_of(device));
  *attributes = (nvmlDeviceAttributes_t){.multiprocessorCount = multiprocessors_in(gpu_of(device), slices),
                                         .sharedCopyEngineCount = slices,
                                         .gpuInstanceSliceCount = slices,
                                         .computeInstanceSliceCount = slices,
                                         .memorySizeMB = gpu_total_memory(gpu_of(device)) / MIB};
  return NVML_SUCCESS;
}

API(nvmlDeviceGetAttributes, (nvmlDevice_t device, nvmlDeviceAttributes_t *attributes)) {
  return nvmlDeviceGetAttributes_v2(device, attributes);
}

API(nvmlDeviceGetGpuInstanceId, (nvmlDevice_t device, unsigned *id)) {
  ENTER_INSTANCE(device, id);
  *id = instance_index(gpu_of(device));
  return NVML_SUCCESS;
}

API(nvmlDeviceGetComputeInstanceId, (nvmlDevice_t device, unsigned *id)) {
  ENTER_INSTANCE(device, id);
  *id = 0;
  return NVML_SUCCESS;
}

API(nvmlDeviceGetGpuInstanceById, (nvmlDevice_t device, unsigned id, nvmlGpuInstance_t *instance)) {
  ENTER_WHOLE_GPU(device, instance);
  if (!gpu_of(device)->mig_mode) return NVML_ERROR_NOT_SUPPORTED;
  struct gpu *found = instance_at(gpu_of(device), id);
  if (!found) return NVML_ERROR_NOT_FOUND;
  *instance = (nvmlGpuInstance_t)found;
  return NVML_SUCCESS;
}

API(nvmlDeviceGetGpuInstanceProfileInfo, (nvmlDevice_t device, unsigned profile, nvmlGpuInstanceProfileInfo_t *info)) {
  ENTER_WHOLE_GPU(device, info);
  if (!gpu_of(device)->mig_mode || profile > NVML_GPU_INSTANCE_PROFILE_7_SLICE) return NVML_ERROR_NOT_SUPPORTED;
  /* Memory comes in eighths, and the profiles of three and seven slices get one eighth more. */
  unsigned slices = slices_in(profile), eighths = slices + (slices == 3 || slices == SLICES_OF_A_GPU);
  *info = (nvmlGpuInstanceProfileInfo_t){.id = profile,
                                         .sliceCount = slices,
                                         .instanceCount = SLICES_OF_A_GPU / slices,
                                         .multiprocessorCount = multiprocessors_in(gpu_of(device), slices),
                                         .copyEngineCount = slices,
                                         .memorySizeMB = gpu_total_memory(gpu_of(device)) / MIB * eighths / 8};
  return NVML_SUCCESS;
}

API(nvmlGpuInstanceGetInfo, (nvmlGpuInstance_t instance, nvmlGpuInstanceInfo_t *info)) {
  nvmlDevice_t device = (nvmlDevice_t)instance;
  ENTER_INSTANCE(device, info);
  const struct gpu *gpu = gpu_of(device);
  *info = (nvmlGpuInstanceInfo_t){.device = (nvmlDevice_t)gpu_whole(gpu),
                                  .id = instance_index(gpu),
                                  .profileId = profile_of(gpu),
                                  .placement.size = slices_of(gpu)};
  for (const struct gpu *before = machine->gpus; before < gpu; before++)
    if (gpu_is_instance_of(before, gpu_whole(gpu))) info->placement.start += slices_of(before);
  return NVML_SUCCESS;
}

API(nvmlGpuInstanceGetComputeInstanceById, (nvmlGpuInstance_t instance, unsigned id, nvmlComputeInstance_t *found)) {
  ENTER_INSTANCE((nvmlDevice_t)instance, found);
  if (id != 0) return NVML_ERROR_NOT_FOUND;
  *found = (nvmlComputeInstance_t)instance;
  return NVML_SUCCESS;
}

API(nvmlGpuInstanceGetComputeInstanceProfileInfo,
    (nvmlGpuInstance_t instance, unsigned profile, unsigned engines, nvmlComputeInstanceProfileInfo_t *info)) {
  nvmlDevice_t device = (nvmlDevice_t)instance;
  ENTER_INSTANCE(device, info && engines == NVML_COMPUTE_INSTANCE_ENGINE_PROFILE_SHARED);
  if (profile > profile_of(gpu_of(device))) return NVML_ERROR_NOT_SUPPORTED;
  unsigned slices = slices_in(profile);
  *info = (nvmlComputeInstanceProfileInfo_t){.id = profile,
                                             .sliceCount = slices,
                                             .instanceCount = slices_of(gpu_of(device)) / slices,
                                             .multiprocessorCount = multiprocessors_in(gpu_of(device), slices),
                                             .sharedCopyEngineCount = slices_of(gpu_of(device))};
  return NVML_SUCCESS;
}

API(nvmlComputeInstanceGetInfo_v2, (nvmlComputeInstance_t instance, nvmlComputeInstanceInfo_t *info)) {
  nvmlDevice_t device = (nvmlDevice_t)instance;
  ENTER_INSTANCE(device, info);
  *info = (nvmlComputeInstanceInfo_t){.device = (nvmlDevice_t)gpu_whole(gpu_of(device)),
                                      .gpuInstance = (nvmlGpuInstance_t)instance,
                                      .profileId = profile_of(gpu_of(device)),
                                      .placement.size = slices_of(gpu_of(device))};
  return NVML_SUCCESS;
}
