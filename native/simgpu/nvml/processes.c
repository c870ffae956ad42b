/* The processes that have a context on a GPU. As on hardware, their memory does not include managed memory. */
#include <string.h>

#include "library.h"
#include "machine/holdings.h"

/* A process in a PID namespace that the caller cannot see is left out. */
static unsigned list_on(struct gpu *gpu, nvmlProcessInfo_v2_t *found, unsigned count, unsigned room) {
  struct holding holdings[MAX_PROCESSES];
  WITH_GPU_STATE(gpu, state) { memcpy(holdings, state->holdings, sizeof holdings); }
  for (unsigned seat = 0; seat < MAX_PROCESSES; seat++) {
    pid_t pid = holdings[seat].contexts ? machine_lock_holder(seat) : -1;
    if (pid <= 0 || count++ >= room) continue;
    found[count - 1] =
        (nvmlProcessInfo_v2_t){.pid = (unsigned)pid,
                               .usedGpuMemory = holdings[seat].unswappable_bytes,
                               .gpuInstanceId = gpu_is_instance(gpu) ? instance_index(gpu) : NO_MIG_INSTANCE,
                               .computeInstanceId = gpu_is_instance(gpu) ? 0 : NO_MIG_INSTANCE};
  }
  return count;
}

/* `count` gives the room in `found`, and is set to the number of processes even if they do not fit. */
API(nvmlDeviceGetComputeRunningProcesses_v3, (nvmlDevice_t device, unsigned *count, nvmlProcessInfo_v2_t *found)) {
  ENTER_DEVICE(device, count && (found || !*count));
  unsigned room = *count;
  *count = list_on(gpu_of(device), found, 0, room);
  for (unsigned i = 0; i < MAX_INSTANCES; i++) {
    struct gpu *instance = instance_at(gpu_of(device), i);
    if (instance) *count = list_on(instance, found, *count, room);
  }
  return *count > room ? NVML_ERROR_INSUFFICIENT_SIZE : NVML_SUCCESS;
}

API(nvmlDeviceGetComputeRunningProcesses_v2, (nvmlDevice_t device, unsigned *count, nvmlProcessInfo_v2_t *found)) {
  return nvmlDeviceGetComputeRunningProcesses_v3(device, count, found);
}

API(nvmlDeviceGetComputeRunningProcesses, (nvmlDevice_t device, unsigned *count, nvmlProcessInfo_v1_t *found)) {
  ENTER_DEVICE(device, count && (found || !*count));
  nvmlProcessInfo_v2_t all[MAX_PROCESSES];
  if (*count > MAX_PROCESSES) *count = MAX_PROCESSES;
  TRY(nvmlDeviceGetComputeRunningProcesses_v3(device, count, all));
  for (unsigned i = 0; i < *count; i++) found[i] = (nvmlProcessInfo_v1_t){all[i].pid, all[i].usedGpuMemory};
  return NVML_SUCCESS;
}

/* Nothing draws on a simulated GPU, and there is no MPS. */
#define NO_PROCESSES(name)                                                         \
  API(name, (nvmlDevice_t device, unsigned *count, nvmlProcessInfo_v2_t *found)) { \
    ENTER_DEVICE(device, count && (found || !*count));                             \
    *count = 0;                                                                    \
    return NVML_SUCCESS;                                                           \
  }

NO_PROCESSES(nvmlDeviceGetGraphicsRunningProcesses_v2)
NO_PROCESSES(nvmlDeviceGetGraphicsRunningProcesses_v3)
NO_PROCESSES(nvmlDeviceGetMPSComputeRunningProcesses_v2)
NO_PROCESSES(nvmlDeviceGetMPSComputeRunningProcesses_v3)
