#include "cuda/devices.h"

#include <stdio.h>
#include <string.h>

#include "cuda/driver.h"
#include "system/config.h"
#include "system/log.h"
#include "system/numbers.h"
#include "upcalls.h"

static Device devices[MAX_DEVICES];

static bool has(CUdevice ordinal, CUdevice_attribute attribute) {
  int value = 0;
  return REAL(cuDeviceGetAttribute)(&value, attribute, ordinal) == CUDA_SUCCESS && value;
}

static void format_uuid(char *text, const CUuuid *uuid) {
  for (int i = 0; i < 16; i++) {
    if (i == 4 || i == 6 || i == 8 || i == 10) *text++ = '-';
    text += snprintf(text, 3, "%02x", (unsigned char)uuid->bytes[i]);
  }
}

void device_declare(Device *device) {
  Claim claim = claims_on(device->uuid);
  // Claims that add up to more than the GPU would let one process thrash alone.
  claim.memory = min(claim.memory, device->size);
  claim.working_set = min(claim.working_set, claim.memory);
  device->claim = claim;
  uint64_t own = config()->memory;
  device->declared = own && claim.memory ? min(own, claim.memory) : max(own, claim.memory);
}

Device *device_known(CUdevice ordinal) {
  return ordinal >= 0 && ordinal < MAX_DEVICES && devices[ordinal].uuid[0] ? &devices[ordinal] : NULL;
}

Device *device_with_uuid(const char *text) {
  for (Device *device = devices; device < devices + MAX_DEVICES; device++)
    if (device->uuid[0] && strncmp(text, device->uuid, sizeof device->uuid - 1) == 0) return device;
  return NULL;
}

Device *device_get(CUdevice ordinal) {
  if (ordinal < 0 || ordinal >= MAX_DEVICES) return NULL;
  Device *device = &devices[ordinal];
  if (device_known(ordinal)) return device;

  // Only the second version tells a MIG instance from its parent.
  CUuuid uuid;
  size_t size;
  if (REAL(cuDeviceGetUuid_v2)(&uuid, ordinal) != CUDA_SUCCESS && REAL(cuDeviceGetUuid)(&uuid, ordinal) != CUDA_SUCCESS)
    return NULL;
  if (REAL(cuDeviceTotalMem_v2)(&size, ordinal) != CUDA_SUCCESS) return NULL;

  device->ordinal = ordinal;
  device->size = size;
  device->pages_managed_memory =
      has(ordinal, CU_DEVICE_ATTRIBUTE_MANAGED_MEMORY) && has(ordinal, CU_DEVICE_ATTRIBUTE_CONCURRENT_MANAGED_ACCESS);
  device->can_swap = device->pages_managed_memory && config()->swap;
  format_uuid(device->uuid, &uuid);
  device_declare(device);
  log_debug("GPU %d is %s, with %s that %s be swapped", ordinal, device->uuid, size_text(size).text,
            device->can_swap ? "can" : "cannot");
  session_start();
  return device;
}

void devices_reset(void) { memset(devices, 0, sizeof devices); }
