/* What NVML says of one GPU. */
#include <stdio.h>
#include <string.h>

#include "library.h"
#include "machine/engine.h"
#include "machine/products.h"

#define NVIDIA_PCI_VENDOR 0x10de

API(nvmlDeviceGetName, (nvmlDevice_t device, char *name, unsigned size)) {
  ENTER_DEVICE(device, name);
  return copy_text(gpu_of(device)->model, name, size);
}

API(nvmlDeviceGetUUID, (nvmlDevice_t device, char *uuid, unsigned size)) {
  ENTER_DEVICE(device, uuid);
  return copy_text(gpu_of(device)->uuid, uuid, size);
}

/* The first version counts the driver's reserved memory as used. */
API(nvmlDeviceGetMemoryInfo, (nvmlDevice_t device, nvmlMemory_t *memory)) {
  ENTER_DEVICE(device, memory);
  struct gpu *gpu = gpu_of(device);
  if (gpu->no_memory_figure) return NVML_ERROR_NOT_SUPPORTED;
  uint64_t total = gpu_total_memory(gpu), free_bytes = engine_report(gpu).free_bytes;
  *memory = (nvmlMemory_t){.total = total, .free = free_bytes, .used = total - free_bytes};
  return NVML_SUCCESS;
}

API(nvmlDeviceGetMemoryInfo_v2, (nvmlDevice_t device, nvmlMemory_v2_t *memory)) {
  ENTER_DEVICE(device, memory);
  if (memory->version != nvmlMemory_v2) return NVML_ERROR_ARGUMENT_VERSION_MISMATCH;
  struct gpu *gpu = gpu_of(device);
  if (gpu->no_memory_figure) return NVML_ERROR_NOT_SUPPORTED;
  memory->total = gpu_total_memory(gpu);
  memory->reserved = gpu->reserved;
  memory->free = engine_report(gpu).free_bytes;
  memory->used = gpu->memory - memory->free;
  return NVML_SUCCESS;
}

/* The window spans all of the memory, as with a resizable BAR, and nothing is mapped through it. */
API(nvmlDeviceGetBAR1MemoryInfo, (nvmlDevice_t device, nvmlBAR1Memory_t *memory)) {
  ENTER_DEVICE(device, memory);
  if (gpu_of(device)->no_memory_figure) return NVML_ERROR_NOT_SUPPORTED;
  uint64_t total = gpu_total_memory(gpu_of(device));
  *memory = (nvmlBAR1Memory_t){.bar1Total = total, .bar1Free = total};
  return NVML_SUCCESS;
}

API(nvmlDeviceGetMinorNumber, (nvmlDevice_t device, unsigned *minor)) {
  ENTER_WHOLE_GPU(device, minor);
  *minor = gpu_of(device)->minor;
  return NVML_SUCCESS;
}

API(nvmlDeviceGetComputeMode, (nvmlDevice_t device, nvmlComputeMode_t *mode)) {
  ENTER_WHOLE_GPU(device, mode);
  *mode = gpu_of(device)->compute_mode;
  return NVML_SUCCESS;
}

API(nvmlDeviceGetPciInfo_v3, (nvmlDevice_t device, nvmlPciInfo_t *pci)) {
  ENTER_WHOLE_GPU(device, pci);
  unsigned char bus = (unsigned char)gpu_pci_bus(gpu_of(device));
  *pci = (nvmlPciInfo_t){.bus = bus, .pciDeviceId = NVIDIA_PCI_VENDOR};
  snprintf(pci->busIdLegacy, sizeof pci->busIdLegacy, "0000:%02X:00.0", bus);
  snprintf(pci->busId, sizeof pci->busId, "00000000:%02X:00.0", bus);
  return NVML_SUCCESS;
}

API(nvmlDeviceGetBrand, (nvmlDevice_t device, nvmlBrandType_t *brand)) {
  ENTER_WHOLE_GPU(device, brand);
  const char *model = gpu_of(device)->model;
  *brand = NVML_BRAND_NVIDIA;
  if (strstr(model, "Tesla")) *brand = NVML_BRAND_TESLA;
  if (strstr(model, "GeForce")) *brand = NVML_BRAND_GEFORCE;
  return NVML_SUCCESS;
}

API(nvmlDeviceGetArchitecture, (nvmlDevice_t device, nvmlDeviceArchitecture_t *architecture)) {
  ENTER_WHOLE_GPU(device, architecture);
  *architecture = product_of(gpu_of(device))->architecture;
  return NVML_SUCCESS;
}

API(nvmlDeviceGetCudaComputeCapability, (nvmlDevice_t device, int *major, int *minor)) {
  ENTER_WHOLE_GPU(device, major && minor);
  *major = product_of(gpu_of(device))->major;
  *minor = product_of(gpu_of(device))->minor;
  return NVML_SUCCESS;
}

API(nvmlDeviceGetUtilizationRates, (nvmlDevice_t device, nvmlUtilization_t *utilization)) {
  ENTER_DEVICE(device, utilization);
  /* All simulated work is a sweep over memory, so the two figures are the same. */
  utilization->gpu = utilization->memory = engine_report(gpu_of(device)).utilization;
  return NVML_SUCCESS;
}

/* A GPU without managed memory poses as the commonest real one: a vGPU. */
API(nvmlDeviceGetVirtualizationMode, (nvmlDevice_t device, nvmlGpuVirtualizationMode_t *mode)) {
  ENTER_DEVICE(device, mode);
  *mode = gpu_of(device)->managed_memory ? NVML_GPU_VIRTUALIZATION_MODE_NONE : NVML_GPU_VIRTUALIZATION_MODE_VGPU;
  return NVML_SUCCESS;
}

/* No display is attached, and nothing keeps the driver open between processes. */
static nvmlReturn_t disabled(const char *call, nvmlDevice_t device, nvmlEnableState_t *state) {
  TRY(check_device_call(call, device, state));
  *state = NVML_FEATURE_DISABLED;
  return NVML_SUCCESS;
}

API(nvmlDeviceGetDisplayActive, (nvmlDevice_t device, nvmlEnableState_t *state)) {
  return disabled(__func__, device, state);
}
API(nvmlDeviceGetDisplayMode, (nvmlDevice_t device, nvmlEnableState_t *state)) {
  return disabled(__func__, device, state);
}
API(nvmlDeviceGetPersistenceMode, (nvmlDevice_t device, nvmlEnableState_t *state)) {
  return disabled(__func__, device, state);
}
