// NVML's memory figures, as the pod's own. Programs size themselves by them, so they agree with cuMemGetInfo.
#include "hooks/nvml_memory.h"

#include <dlfcn.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "daemon/inquiry.h"
#include "memory/available.h"
#include "system/assigned.h"
#include "system/config.h"
#include "system/lifecycle.h"
#include "system/monitor.h"
#include "system/numbers.h"
#include "system/real_dlsym.h"

// NVML_DEVICE_UUID_V2_BUFFER_SIZE
#define NAME_SIZE 96
#define PREFIX_LENGTH (sizeof "GPU-" - 1)

typedef nvmlReturn_t (*GetMemory)(nvmlDevice_t, void *);
typedef nvmlReturn_t (*GetName)(nvmlDevice_t, char *, unsigned);

bool nvml_left_alone(void) {
  const char *value = getenv("GPUBATON_NVML");
  return value && (strcmp(value, "0") == 0 || strcmp(value, "false") == 0);
}

void *nvml_function(const char *name) {
  int saved_errno = errno;
  void *library = dlopen(NVML_LIBRARY, RTLD_LAZY | RTLD_NOLOAD);
  void *found = library ? real_dlsym()(library, name) : NULL;
  if (library) dlclose(library);
  dlerror();
  errno = saved_errno;
  return found;
}

static nvmlReturn_t ask_nvml(const char *name, nvmlDevice_t gpu, void *memory) {
  void *function = nvml_function(name);
  // The call may be meant for a stub that loads NVML on demand, which our export hides.
  if (!function) function = real_dlsym()(RTLD_NEXT, name);
  dlerror();
  return function ? ((GetMemory)function)(gpu, memory) : NVML_ERROR_UNINITIALIZED;
}

// A privileged container also sees GPUs that are not its own.
static bool is_assigned(const char *name) {
  Assigned assigned;
  if (!assigned_read(&assigned)) return true;
  for (unsigned i = 0; i < assigned.count; i++)
    if (strcasecmp(assigned.names[i], name) == 0) return true;
  return false;
}

// Sets the UUID as CUDA has it, which is without NVML's GPU- or MIG-. False for a GPU that is to be shown as it is.
static bool identify(nvmlDevice_t gpu, Device *device) {
  char name[NAME_SIZE] = "";
  GetName get_name = (GetName)nvml_function("nvmlDeviceGetUUID");
  if (!get_name || get_name(gpu, name, sizeof name) != NVML_SUCCESS) return false;
  if (strlen(name) != PREFIX_LENGTH + sizeof device->uuid - 1 || !is_assigned(name)) return false;
  memcpy(device->uuid, name + PREFIX_LENGTH, sizeof device->uuid);
  for (char *digit = device->uuid; *digit; digit++)
    if (*digit >= 'A' && *digit <= 'F') *digit += 'a' - 'A';
  return true;
}

// A process that uses the GPU has figures of its own, which are exact to the byte and outlast the daemon.
static bool copy_if_in_use(Device *copy) {
  if (!threads_running()) return false;
  monitor_enter();
  Device *device = NULL;
  for (CUdevice ordinal = 0; ordinal < MAX_DEVICES && !device; ordinal++)
    if (device_known(ordinal) && strcmp(device_known(ordinal)->uuid, copy->uuid) == 0) device = device_known(ordinal);
  if (device) {
    available_refresh(device);
    *copy = *device;
  }
  monitor_leave();
  return device != NULL;
}

// `memory` comes with NVML's figures. What is neither used nor free, such as contexts, is given as reserved.
static bool show_pod(nvmlDevice_t gpu, nvmlMemory_v2_t *memory) {
  Device device = {.size = minus(memory->total, memory->reserved), .pages_managed_memory = true};
  if (nvml_left_alone() || !identify(gpu, &device)) return false;
  if (!copy_if_in_use(&device)) {
    device.can_swap = config()->swap;
    device_declare(&device);
    inquire(&device);
  }
  memory->total = device.declared ? device.declared : device.size;
  memory->used = min(plus(device.others, own_bytes(&device)), memory->total);
  memory->free = min(available_bytes(&device, memory->free), memory->total - memory->used);
  memory->reserved = memory->total - memory->used - memory->free;
  return true;
}

nvmlReturn_t nvmlDeviceGetMemoryInfo_v2(nvmlDevice_t gpu, nvmlMemory_v2_t *memory) {
  nvmlReturn_t result = ask_nvml("nvmlDeviceGetMemoryInfo_v2", gpu, memory);
  int saved_errno = errno;
  if (result == NVML_SUCCESS && memory->version == nvmlMemory_v2) show_pod(gpu, memory);
  errno = saved_errno;
  return result;
}

// This version counts reserved memory as used. Drivers before 510 do not say how much they reserve.
nvmlReturn_t nvmlDeviceGetMemoryInfo(nvmlDevice_t gpu, nvmlMemory_t *memory) {
  nvmlReturn_t result = ask_nvml("nvmlDeviceGetMemoryInfo", gpu, memory);
  if (result != NVML_SUCCESS) return result;
  int saved_errno = errno;
  nvmlMemory_v2_t full = {.version = nvmlMemory_v2};
  if (ask_nvml("nvmlDeviceGetMemoryInfo_v2", gpu, &full) != NVML_SUCCESS) full.reserved = 0;
  full.total = memory->total;
  full.free = memory->free;
  if (show_pod(gpu, &full))
    *memory = (nvmlMemory_t){.total = full.total, .free = full.free, .used = full.total - full.free};
  errno = saved_errno;
  return result;
}
