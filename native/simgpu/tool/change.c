/* What an administrator, or a fault, does to a live machine. */
#include <string.h>

#include "machine/clients.h"
#include "machine/gpu_state.h"
#include "tool.h"

struct gpu *whole_gpu_named(const char *name) {
  struct gpu *gpus[MAX_GPUS];
  int index = gpu_named(name, strlen(name), gpus, machine_gpus(gpus));
  if (index < 0) refuse("there is no GPU \"%s\". \"simgpu stats\" lists them.", name);
  return gpu_whole(gpus[index]);
}

/* `gpu` is NULL for the driver as a whole. */
static void require_unused(const char *action, const struct gpu *gpu) {
  for (enum client client = CLIENT_CUDA; client <= CLIENT_NVML; client++) {
    const char *library = client == CLIENT_CUDA ? "CUDA" : "NVML";
    pid_t holder = client_holder(client, gpu);
    if (holder > 0) refuse("cannot %s: it is in use. Process %d has %s open.", action, holder, library);
    if (holder == 0)
      refuse("cannot %s: it is in use. A process in another PID namespace has %s open.", action, library);
  }
}

static void require_loaded(const char *action) {
  if (machine->unloaded) refuse("cannot %s: the driver is not loaded. Run \"simgpu load\".", action);
}

/* A GPU and its instances share one fate. */
void set_lost(struct gpu *parent, bool lost) {
  for (struct gpu *gpu = machine->gpus; gpu < machine->gpus + machine->gpu_count; gpu++) {
    if (gpu_whole(gpu) != parent) continue;
    unsigned changes = gpu->health_changes;
    if ((changes & 1) != lost) atomic_compare_exchange_strong(&gpu->health_changes, &changes, changes + 1);
  }
}

void unload_driver(void) {
  require_unused("unload the driver", NULL);
  machine->unloaded = true;
}

void reset_gpu(struct gpu *gpu) {
  require_loaded("reset the GPU");
  require_unused("reset the GPU", gpu);
  set_lost(gpu, false);
}

/* Entries never move, because processes on other GPUs hold pointers to theirs. */
static void replace_instances(struct machine *description, const struct gpu *parent, const struct machine *instances) {
  for (unsigned i = 0; i < description->gpu_count; i++)
    if (gpu_is_instance_of(&machine->gpus[i], parent)) description->gpus[i].destroyed = true;
  unsigned entry = 0;
  for (const struct gpu *instance = instances->gpus; instance < instances->gpus + instances->gpu_count; instance++) {
    while (entry < description->gpu_count && !description->gpus[entry].destroyed) entry++;
    if (entry == description->gpu_count) add_gpu(description, instance->model);
    description->gpus[entry] = *instance;
    description->gpus[entry].health_changes = parent->health_changes;
  }
}

void change_mig(struct gpu *parent, char **arguments) {
  bool off = *arguments && strcmp(*arguments, "off") == 0 && !arguments[1];
  struct machine instances = {0};
  struct gpu *instance = NULL;
  for (const char *flag; !off && (flag = *arguments++);) {
    if (strcmp(flag, "--mig") == 0) {
      instance = add_instance(&instances, parent, take_value(&arguments));
    } else if (!instance || !read_device_flag(instance, flag, &arguments)) {
      refuse("\"%s\" is unknown, or comes before its --mig. See \"simgpu --help\".", flag);
    }
  }
  check_instances(&instances, machine);
  /* A copy goes first, so that a refusal leaves the machine as it was. */
  struct machine trial = *machine;
  replace_instances(&trial, parent, &instances);
  check_uuids(&trial);

  require_loaded("change the GPU's MIG layout");
  require_unused("change the GPU's MIG layout", parent);
  replace_instances(machine, parent, &instances);
  gpu_state_init_instances(parent);
  parent->mig_capable = true;
  parent->mig_mode = !off;
}
