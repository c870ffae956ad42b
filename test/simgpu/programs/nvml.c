/* Cases for hardware.test.ts. Those that hold something print a line, and go on when they read one. */
#include <unistd.h>

#include "case.h"

static void wait_at(const char *stage) {
  puts(stage);
  fflush(stdout);
  IS(getchar(), '\n');
}

static nvmlDevice_t first_gpu(void) {
  nvmlDevice_t device;
  OK(nvmlInit_v2());
  OK(nvmlDeviceGetHandleByIndex_v2(0, &device));
  return device;
}

CASE(hold_nvml) {
  unsigned count;
  OK(nvmlInit_v2());
  OK(nvmlInitWithFlags(0));
  OK(nvmlShutdown());
  wait_at("one user left");
  OK(nvmlShutdown());
  IS(nvmlDeviceGetCount_v2(&count), NVML_ERROR_UNINITIALIZED);
  wait_at("shut down");
  OK(nvmlDeviceGetMaxMigDeviceCount(first_gpu(), &count));
  printf("%u places\n", count);
}

CASE(print_memory) {
  nvmlDevice_t device = first_gpu();
  nvmlMemory_t first;
  nvmlMemory_v2_t second = {.version = nvmlMemory_v2};
  size_t total;
  open_gpu();
  OK(cuDeviceTotalMem_v2(&total, 0));
  printf("CUDA %llu free %llu", total / MIB, free_memory() / MIB);
  nvmlReturn_t result = nvmlDeviceGetMemoryInfo(device, &first);
  IS(nvmlDeviceGetMemoryInfo_v2(device, &second), result);
  if (result) printf(", %s", nvmlErrorString(result));
  if (!result) printf(", v1 %llu used %llu", first.total / MIB, first.used / MIB);
  if (!result)
    printf(", v2 %llu used %llu reserved %llu", second.total / MIB, second.used / MIB, second.reserved / MIB);
}

/* What PyTorch asks when it words an OutOfMemoryError. */
CASE(find_own_process) {
  char bus_id[32];
  nvmlDevice_t device;
  nvmlProcessInfo_v1_t processes[2];
  nvmlIntNvLinkDeviceType_t link;
  CUdeviceptr address;
  unsigned count = 0;
  OK(nvmlDeviceGetComputeRunningProcesses(first_gpu(), &count, NULL));
  open_gpu();
  OK(cuMemAlloc_v2(&address, GIB));
  OK(cuDeviceGetPCIBusId(bus_id, sizeof bus_id, 0));
  OK(nvmlDeviceGetHandleByPciBusId_v2(bus_id, &device));
  IS(nvmlDeviceGetHandleByPciBusId_v2("00000000:7F:00.0", &device), NVML_ERROR_NOT_FOUND);
  IS(nvmlDeviceGetComputeRunningProcesses(device, &count, NULL), NVML_ERROR_INSUFFICIENT_SIZE);
  IS(count, 1);
  OK(nvmlDeviceGetComputeRunningProcesses(device, &count, processes));
  IS(processes[0].pid, getpid());
  IS(processes[0].usedGpuMemory, GIB + CONTEXT_BYTES);
  IS(nvmlDeviceGetNvLinkRemoteDeviceType(device, 0, &link), NVML_ERROR_NOT_SUPPORTED);
}

/* Goes from each MIG device to its profiles, as NVIDIA's container toolkit does. */
CASE(list_profiles) {
  nvmlDevice_t parent = first_gpu(), device;
  for (unsigned place = 0; nvmlDeviceGetMigDeviceHandleByIndex(parent, place, &device) == NVML_SUCCESS; place++) {
    unsigned id;
    nvmlDeviceAttributes_t attributes;
    nvmlGpuInstance_t instance;
    nvmlGpuInstanceInfo_t info;
    nvmlGpuInstanceProfileInfo_t profile;
    nvmlComputeInstance_t compute;
    nvmlComputeInstanceInfo_t compute_info;
    nvmlComputeInstanceProfileInfo_t compute_profile;
    OK(nvmlDeviceGetAttributes_v2(device, &attributes));
    OK(nvmlDeviceGetGpuInstanceId(device, &id));
    OK(nvmlDeviceGetGpuInstanceById(parent, id, &instance));
    OK(nvmlGpuInstanceGetInfo(instance, &info));
    OK(nvmlDeviceGetGpuInstanceProfileInfo(parent, info.profileId, &profile));
    OK(nvmlDeviceGetComputeInstanceId(device, &id));
    OK(nvmlGpuInstanceGetComputeInstanceById(instance, id, &compute));
    OK(nvmlComputeInstanceGetInfo_v2(compute, &compute_info));
    OK(nvmlGpuInstanceGetComputeInstanceProfileInfo(instance, compute_info.profileId, 0, &compute_profile));
    printf("%uc.%ug.%llumb ", compute_profile.sliceCount, profile.sliceCount, attributes.memorySizeMB);
  }
}
