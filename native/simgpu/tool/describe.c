/* The flags that describe a GPU or a MIG instance. */
#include <ctype.h>
#include <stdio.h>
#include <string.h>
#include <sys/random.h>

#include "text/numbers.h"
#include "tool.h"

#define UUID_PATTERN "GPU-xxxxxxxx-xxxx-xxxx-xxxx-xxxxxxxxxxxx"
#define PREFIX_LENGTH 3
#define MAX_MEMORY (1024 * GIB)
/* A T4's driver reserves 393 of 15,360 MiB. By default a smaller GPU loses the same share, and a larger one as much. */
#define T4_RESERVED_MIB 393
#define T4_TOTAL_MIB 15360
#define RESERVED_UNSET UINT64_MAX

static void invent_uuid(struct gpu *gpu) {
  unsigned char random[sizeof UUID_PATTERN];
  if (getrandom(random, sizeof random, 0) != sizeof random) refuse("cannot make a UUID. Give one with --uuid.");
  for (size_t i = 0; UUID_PATTERN[i]; i++)
    gpu->uuid[i] = UUID_PATTERN[i] == 'x' ? "0123456789abcdef"[random[i] % 16] : UUID_PATTERN[i];
}

/* It must begin as the invented one does, with GPU or MIG. */
static void set_uuid(struct gpu *gpu, const char *uuid) {
  char pattern[] = UUID_PATTERN;
  memcpy(pattern, gpu->uuid, PREFIX_LENGTH);
  for (size_t i = 0; i < sizeof pattern; i++) {
    int letter = (unsigned char)uuid[i];
    bool fits = pattern[i] == 'x' ? isxdigit(letter) && !isupper(letter) : letter == pattern[i];
    if (!fits) refuse("--uuid \"%s\" must look like %s, in lower-case hex.", uuid, pattern);
  }
  strcpy(gpu->uuid, uuid);
}

const char *take_value(char ***arguments) { return **arguments ? *(*arguments)++ : ""; }

struct gpu *add_gpu(struct machine *description, const char *model) {
  if (description->gpu_count == MAX_GPUS) refuse("a machine has at most %d GPUs.", MAX_GPUS);
  struct gpu *gpu = &description->gpus[description->gpu_count];
  if (!*model || strlen(model) >= sizeof gpu->model)
    refuse("--gpu needs a model name of 1 to %zu bytes.", sizeof gpu->model - 1);
  strcpy(gpu->model, model);
  gpu->managed_memory = true;
  gpu->reserved = RESERVED_UNSET;
  gpu->whole = gpu->minor = description->gpu_count++;
  invent_uuid(gpu);
  return gpu;
}

struct gpu *add_instance(struct machine *instances, const struct gpu *parent, const char *profile) {
  char model[sizeof parent->model];
  if (!*profile || strchr(profile, ' ') ||
      snprintf(model, sizeof model, "%s MIG %s", parent->model, profile) >= (int)sizeof model)
    refuse("--mig needs a short profile, such as 1g.5gb.");
  struct gpu *instance = add_gpu(instances, model);
  memcpy(instance->uuid, "MIG", PREFIX_LENGTH);
  instance->whole = parent->whole;
  instance->managed_memory = parent->managed_memory;
  instance->reserved = 0;
  return instance;
}

bool read_device_flag(struct gpu *gpu, const char *flag, char ***arguments) {
  if (strcmp(flag, "--no-managed-memory") == 0) {
    gpu->managed_memory = false;
  } else if (strcmp(flag, "--no-memory-figure") == 0) {
    gpu->no_memory_figure = true;
  } else if (strcmp(flag, "--uuid") == 0) {
    set_uuid(gpu, take_value(arguments));
  } else if (strcmp(flag, "--memory") == 0) {
    const char *value = take_value(arguments);
    if (!parse_size(value, &gpu->memory) || gpu->memory < BLOCK_BYTES || gpu->memory > MAX_MEMORY)
      refuse("--memory \"%s\" must be a size from 2Mi to 1Ti, such as 16Gi.", value);
  } else if (strcmp(flag, "--reserved") == 0) {
    const char *value = take_value(arguments);
    if (!parse_size(value, &gpu->reserved) || gpu->reserved > MAX_MEMORY)
      refuse("--reserved \"%s\" must be a size, such as 393Mi or 0.", value);
  } else {
    return false;
  }
  return true;
}

void set_reserved_aside(struct gpu *gpu) {
  if (!gpu->memory) refuse("\"%s\" needs a --memory after it.", gpu->model);
  if (gpu->reserved == RESERVED_UNSET) {
    uint64_t share = gpu->memory / MIB * T4_RESERVED_MIB / T4_TOTAL_MIB;
    gpu->reserved = (share < T4_RESERVED_MIB ? share : T4_RESERVED_MIB) * MIB;
  }
  if (gpu->reserved > gpu->memory - BLOCK_BYTES) refuse("--reserved must leave \"%s\" at least 2Mi.", gpu->model);
  gpu->memory -= gpu->reserved;
}

void check_instances(struct machine *instances, const struct machine *parents) {
  uint64_t memory[MAX_GPUS] = {0};
  unsigned count[MAX_GPUS] = {0};
  for (struct gpu *instance = instances->gpus; instance < instances->gpus + instances->gpu_count; instance++) {
    const struct gpu *parent = &parents->gpus[instance->whole];
    if (!instance->memory) refuse("each --mig needs a --memory after it.");
    if (++count[instance->whole] > MAX_INSTANCES) refuse("a GPU has at most %d MIG instances.", MAX_INSTANCES);
    if ((memory[instance->whole] += instance->memory) > gpu_total_memory(parent))
      refuse("the MIG instances of \"%s\" have more memory than it has.", parent->model);
    set_reserved_aside(instance);
  }
}

void check_uuids(const struct machine *description) {
  for (const struct gpu *gpu = description->gpus; gpu < description->gpus + description->gpu_count; gpu++)
    for (const struct gpu *other = description->gpus; other < gpu; other++)
      if (!gpu->destroyed && !other->destroyed && strcmp(other->uuid, gpu->uuid) == 0)
        refuse("two GPUs have the UUID %s.", gpu->uuid);
}

nvmlComputeMode_t compute_mode_named(const char *name) {
  if (strcmp(name, "default") == 0) return NVML_COMPUTEMODE_DEFAULT;
  if (strcmp(name, "exclusive-process") == 0) return NVML_COMPUTEMODE_EXCLUSIVE_PROCESS;
  if (strcmp(name, "prohibited") == 0) return NVML_COMPUTEMODE_PROHIBITED;
  refuse("the compute mode \"%s\" must be default, exclusive-process or prohibited.", name);
}
