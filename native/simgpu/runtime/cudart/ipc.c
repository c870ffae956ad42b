/* Sharing memory and events between processes. The runtime's handles are the driver's under other names. */
#include "api.h"

cudaError_t cudaIpcGetMemHandle(cudaIpcMemHandle_t *handle, void *pointer) {
  return WITH_CONTEXT(driver.cuIpcGetMemHandle((CUipcMemHandle *)handle, (CUdeviceptr)pointer));
}

cudaError_t cudaIpcOpenMemHandle(void **pointer, cudaIpcMemHandle_t handle, unsigned flags) {
  union {
    cudaIpcMemHandle_t ours;
    CUipcMemHandle drivers;
  } same = {handle};
  return WITH_CONTEXT(driver.cuIpcOpenMemHandle((CUdeviceptr *)pointer, same.drivers, flags));
}

cudaError_t cudaIpcCloseMemHandle(void *pointer) {
  return WITH_CONTEXT(driver.cuIpcCloseMemHandle((CUdeviceptr)pointer));
}

cudaError_t cudaIpcGetEventHandle(cudaIpcEventHandle_t *handle, cudaEvent_t event) {
  return WITH_CONTEXT(driver.cuIpcGetEventHandle((CUipcEventHandle *)handle, event));
}

cudaError_t cudaIpcOpenEventHandle(cudaEvent_t *event, cudaIpcEventHandle_t handle) {
  union {
    cudaIpcEventHandle_t ours;
    CUipcEventHandle drivers;
  } same = {handle};
  return WITH_CONTEXT(driver.cuIpcOpenEventHandle(event, same.drivers));
}
