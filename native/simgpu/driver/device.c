#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "driver.h"
#include "machine/clients.h"
#include "machine/holdings.h"

static struct device devices[MAX_GPUS];
static int device_count;

static CUresult add_device(struct gpu *gpu) {
  for (int i = 0; i < device_count; i++)
    if (devices[i].gpu == gpu) return CUDA_ERROR_INVALID_DEVICE;
  devices[device_count] = (struct device){.gpu = gpu, .ordinal = device_count};
  device_count++;
  return CUDA_SUCCESS;
}

/* A GPU in MIG mode is used only through its instances. */
static int keep_usable(struct gpu *gpus[], int count) {
  int kept = 0;
  for (int i = 0; i < count; i++)
    if (!gpus[i]->mig_mode) gpus[kept++] = gpus[i];
  return kept;
}

/* CUDA_VISIBLE_DEVICES gives the order too, and counts up to its first entry that names no GPU. */
static CUresult choose_devices(struct gpu *gpus[], int count) {
  const char *list = getenv("CUDA_VISIBLE_DEVICES");
  device_count = 0;
  for (int i = 0; !list && i < count; i++) TRY(add_device(gpus[i]));
  while (list) {
    size_t length = strcspn(list, ",");
    int index = gpu_named(list, length, gpus, count);
    if (index < 0) break;
    TRY(add_device(gpus[index]));
    list = list[length] ? list + length + 1 : NULL;
  }
  return device_count ? CUDA_SUCCESS : CUDA_ERROR_NO_DEVICE;
}

CUresult devices_discover(void) {
  struct gpu *gpus[MAX_GPUS];
  int count;
  enum access access = client_open(CLIENT_CUDA, gpus, &count);
  if (access != ACCESS_GRANTED) return access == ACCESS_NO_UVM ? CUDA_ERROR_UNKNOWN : CUDA_ERROR_NO_DEVICE;
  CUresult result = choose_devices(gpus, keep_usable(gpus, count));
  if (result) client_close(CLIENT_CUDA);
  return result;
}

CUresult device_find(CUdevice ordinal, struct device **device) {
  if (ordinal < 0 || ordinal >= device_count) return CUDA_ERROR_INVALID_DEVICE;
  *device = &devices[ordinal];
  return CUDA_SUCCESS;
}

CUresult device_at(CUmemLocation location, struct device **device) {
  return location.type == CU_MEM_LOCATION_TYPE_DEVICE ? device_find(location.id, device) : CUDA_ERROR_NOT_SUPPORTED;
}

CUresult device_reserve(struct device *device, uint64_t bytes) {
  if (gpu_is_lost(device->gpu)) return CUDA_ERROR_DEVICE_UNAVAILABLE;
  struct holding wanted = device->holding;
  wanted.unswappable_bytes += bytes;
  if (bytes > device->gpu->memory) return CUDA_ERROR_OUT_OF_MEMORY;
  enum holding_result result = holdings_set(device->gpu, driver_seat, wanted);
  if (result != HOLDING_SET)
    return result == HOLDING_NO_ROOM ? CUDA_ERROR_OUT_OF_MEMORY : CUDA_ERROR_DEVICE_UNAVAILABLE;
  device->holding = wanted;
  return CUDA_SUCCESS;
}

void device_release(struct device *device, uint64_t bytes) {
  device->holding.unswappable_bytes -= bytes;
  holdings_set(device->gpu, driver_seat, device->holding);
}

API(cuDeviceGetCount, , 2000, (int *count)) {
  ENTER();
  REQUIRE(count);
  *count = device_count;
  return CUDA_SUCCESS;
}

API(cuDeviceGet, , 2000, (CUdevice * found, int ordinal)) {
  ENTER_DEVICE(ordinal);
  REQUIRE(found);
  *found = device->ordinal;
  return CUDA_SUCCESS;
}

API(cuDeviceGetName, , 2000, (char *name, int size, CUdevice ordinal)) {
  ENTER_DEVICE(ordinal);
  REQUIRE(name && size > 0);
  snprintf(name, (size_t)size, "%s", device->gpu->model);
  return CUDA_SUCCESS;
}

API(cuDeviceGetPCIBusId, , 4010, (char *id, int size, CUdevice ordinal)) {
  ENTER_DEVICE(ordinal);
  REQUIRE(id && size > 0);
  snprintf(id, (size_t)size, "0000:%02X:00.0", gpu_pci_bus(device->gpu));
  return CUDA_SUCCESS;
}

API(cuDeviceTotalMem, _v2, 3020, (size_t * bytes, CUdevice ordinal)) {
  ENTER_DEVICE(ordinal);
  REQUIRE(bytes);
  *bytes = device->gpu->memory;
  return CUDA_SUCCESS;
}

static CUresult get_uuid(CUuuid *uuid, CUdevice ordinal, bool of_whole_gpu) {
  ENTER_DEVICE(ordinal);
  REQUIRE(uuid);
  const char *digits = (of_whole_gpu ? gpu_whole(device->gpu) : device->gpu)->uuid + strlen("GPU");
  for (size_t i = 0; i < sizeof uuid->bytes; i++, digits += 2) {
    if (*digits == '-') digits++;
    uuid->bytes[i] = (char)strtol((char[]){digits[0], digits[1], 0}, NULL, 16);
  }
  return CUDA_SUCCESS;
}

/* Only the second version tells a MIG instance from its parent. */
API(cuDeviceGetUuid, , 9020, (CUuuid * uuid, CUdevice ordinal)) { return get_uuid(uuid, ordinal, true); }
API(cuDeviceGetUuid, _v2, 11040, (CUuuid * uuid, CUdevice ordinal)) { return get_uuid(uuid, ordinal, false); }
