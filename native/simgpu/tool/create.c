#include <string.h>

#include "text/numbers.h"
#include "tool.h"

#define MAX_SPEED 1e6
/* The next two are nvidia-modeset and nvidiactl. */
#define MAX_MINOR 253

static double speed_from(const char *value) {
  double speed;
  if (!parse_amount(value, &speed) || speed <= 0 || speed > MAX_SPEED)
    refuse("--speed \"%s\" must be a number above 0, up to %.0f.", value, MAX_SPEED);
  return speed;
}

static bool rates_are_slow(const char *value) {
  bool slow = strcmp(value, "slow") == 0;
  if (!slow && strcmp(value, "calibrated") != 0) refuse("--rates \"%s\" must be calibrated or slow.", value);
  return slow;
}

static unsigned minor_from(const char *value) {
  uint64_t minor;
  if (!parse_count(value, &minor) || minor > MAX_MINOR)
    refuse("--minor \"%s\" must be a number from 0 to %d.", value, MAX_MINOR);
  return (unsigned)minor;
}

static void finish(struct machine *description, struct machine *instances) {
  for (struct gpu *gpu = description->gpus; gpu < description->gpus + description->gpu_count; gpu++) {
    set_reserved_aside(gpu);
    for (const struct gpu *other = description->gpus; other < gpu; other++)
      if (other->minor == gpu->minor) refuse("two GPUs have the minor number %u.", gpu->minor);
  }
  check_instances(instances, description);
  for (unsigned i = 0; i < instances->gpu_count; i++)
    *add_gpu(description, instances->gpus[i].model) = instances->gpus[i];
  check_uuids(description);
}

void create_machine(char **arguments) {
  struct machine description = {.speed = 1};
  struct machine instances = {0};
  /* The last GPU, and the last GPU or instance. */
  struct gpu *parent = NULL, *gpu = NULL;
  for (const char *flag; (flag = *arguments++);) {
    if (strcmp(flag, "--speed") == 0) {
      description.speed = speed_from(take_value(&arguments));
    } else if (strcmp(flag, "--rates") == 0) {
      description.slow_faults = rates_are_slow(take_value(&arguments));
    } else if (strcmp(flag, "--device-nodes") == 0) {
      description.by_device_nodes = true;
    } else if (strcmp(flag, "--gpu") == 0) {
      gpu = parent = add_gpu(&description, take_value(&arguments));
    } else if (parent && strcmp(flag, "--minor") == 0) {
      parent->minor = minor_from(take_value(&arguments));
    } else if (parent && strcmp(flag, "--compute-mode") == 0) {
      parent->compute_mode = compute_mode_named(take_value(&arguments));
    } else if (parent && strcmp(flag, "--mig-mode") == 0) {
      parent->mig_capable = parent->mig_mode = true;
    } else if (parent && strcmp(flag, "--mig") == 0) {
      parent->mig_capable = parent->mig_mode = true;
      gpu = add_instance(&instances, parent, take_value(&arguments));
    } else if (!gpu || !read_device_flag(gpu, flag, &arguments)) {
      refuse("\"%s\" is unknown, or comes before its --gpu. See \"simgpu --help\".", flag);
    }
  }
  finish(&description, &instances);
  int error = machine_create(&description);
  if (error) refuse("cannot create %s: %s.", machine_path(), machine_error(error));
}
