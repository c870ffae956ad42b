/* The simulated libnvidia-ml.so.1. */
#pragma once

#include "machine/machine.h"
#include "nvml_api.h"

#define API(name, parameters)                                          \
  __attribute__((visibility("default"))) nvmlReturn_t name parameters; \
  nvmlReturn_t name parameters

#define TRY(call)                  \
  do {                             \
    nvmlReturn_t failure = (call); \
    if (failure) return failure;   \
  } while (0)

/* The checks that open a call. `arguments_valid` is the call's own verdict on its other arguments. */
#define ENTER(arguments_valid) TRY(check_call(__func__, arguments_valid))
#define ENTER_DEVICE(device, arguments_valid) TRY(check_device_call(__func__, device, arguments_valid))
#define ENTER_WHOLE_GPU(device, arguments_valid) \
  ENTER_DEVICE(device, is_visible(device) && !gpu_is_instance(gpu_of(device)) && (arguments_valid))

#define ENTER_INSTANCE(device, arguments_valid) \
  ENTER_DEVICE(device, arguments_valid);        \
  if (!gpu_is_instance(gpu_of(device))) return NVML_ERROR_NOT_SUPPORTED

/* What NVML gives as the instance IDs of something that is on no MIG instance. */
#define NO_MIG_INSTANCE 0xffffffff

/* A MIG instance's position among those of its GPU. It serves as the GPU instance ID too. */
unsigned instance_index(const struct gpu *instance);
/* The instance at that position, or NULL if there is none or this process may not see it. */
struct gpu *instance_at(const struct gpu *parent, unsigned index);

bool is_visible(nvmlDevice_t device);
nvmlReturn_t check_call(const char *name, bool arguments_valid);
nvmlReturn_t check_device_call(const char *name, nvmlDevice_t device, bool arguments_valid);
nvmlReturn_t copy_text(const char *text, char *buffer, unsigned size);

static inline struct gpu *gpu_of(nvmlDevice_t device) { return (struct gpu *)device; }
