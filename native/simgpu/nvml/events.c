/* Event sets. The one event is the Xid error that `simgpu fail` raises. */
#include <stdlib.h>
#include <time.h>

#include "library.h"

#define XID_FALLEN_OFF_THE_BUS 79
#define POLL_MILLISECONDS 10

struct nvmlEventSet_st {
  _Atomic bool watched[MAX_GPUS];
  _Atomic unsigned failures_seen[MAX_GPUS];
};

static unsigned failures_of(const struct gpu *gpu) { return (gpu->health_changes + 1) / 2; }

API(nvmlEventSetCreate, (nvmlEventSet_t * set)) {
  ENTER(set);
  *set = calloc(1, sizeof **set);
  return *set ? NVML_SUCCESS : NVML_ERROR_MEMORY;
}

API(nvmlEventSetFree, (nvmlEventSet_t set)) {
  ENTER(set);
  free(set);
  return NVML_SUCCESS;
}

API(nvmlDeviceGetSupportedEventTypes, (nvmlDevice_t device, unsigned long long *types)) {
  ENTER_DEVICE(device, types);
  *types = nvmlEventTypeXidCriticalError;
  return NVML_SUCCESS;
}

API(nvmlDeviceRegisterEvents, (nvmlDevice_t device, unsigned long long types, nvmlEventSet_t set)) {
  ENTER_DEVICE(device, set);
  if (types != nvmlEventTypeXidCriticalError) return NVML_ERROR_NOT_SUPPORTED;
  unsigned index = gpu_index(gpu_of(device));
  if (!set->watched[index]) set->failures_seen[index] = gpu_of(device)->health_changes / 2;
  set->watched[index] = true;
  return NVML_SUCCESS;
}

static struct gpu *take_failure(nvmlEventSet_t set) {
  for (unsigned i = 0; i < machine->gpu_count; i++) {
    if (!set->watched[i] || set->failures_seen[i] >= failures_of(&machine->gpus[i])) continue;
    set->failures_seen[i]++;
    return &machine->gpus[i];
  }
  return NULL;
}

/* The timeout is in real time, since the caller is not part of the simulation. */
API(nvmlEventSetWait_v2, (nvmlEventSet_t set, nvmlEventData_t *data, unsigned milliseconds)) {
  ENTER(set && data);
  struct gpu *failed;
  while (!(failed = take_failure(set))) {
    if (!milliseconds) return NVML_ERROR_TIMEOUT;
    unsigned pause = milliseconds < POLL_MILLISECONDS ? milliseconds : POLL_MILLISECONDS;
    nanosleep(&(struct timespec){.tv_nsec = pause * 1000000L}, NULL);
    milliseconds -= pause;
  }
  *data = (nvmlEventData_t){.device = (nvmlDevice_t)failed,
                            .eventType = nvmlEventTypeXidCriticalError,
                            .eventData = XID_FALLEN_OFF_THE_BUS,
                            .gpuInstanceId = NO_MIG_INSTANCE,
                            .computeInstanceId = NO_MIG_INSTANCE};
  return NVML_SUCCESS;
}
