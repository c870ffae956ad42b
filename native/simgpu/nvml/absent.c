/* Hardware that the simulated GPU lacks. Programs look these calls up, and must cope with their answers. */
#include "library.h"

#pragma GCC diagnostic ignored "-Wunused-parameter"

#define UNSUPPORTED(name, parameters, arguments_valid) \
  API(name, parameters) {                              \
    ENTER_DEVICE(device, arguments_valid);             \
    return NVML_ERROR_NOT_SUPPORTED;                   \
  }

#define MAX_NVLINKS 18

/* A T4 has no NVLink, fabric or fan either. */
UNSUPPORTED(nvmlDeviceGetNvLinkRemoteDeviceType, (nvmlDevice_t device, unsigned link, nvmlIntNvLinkDeviceType_t *type),
            link < MAX_NVLINKS && type)
UNSUPPORTED(nvmlDeviceGetNvLinkRemotePciInfo_v2, (nvmlDevice_t device, unsigned link, nvmlPciInfo_t *pci),
            link < MAX_NVLINKS && pci)
UNSUPPORTED(nvmlDeviceGetGpuFabricInfoV, (nvmlDevice_t device, nvmlGpuFabricInfoV_t *fabric), fabric)
UNSUPPORTED(nvmlDeviceGetFanSpeed, (nvmlDevice_t device, unsigned *percent), percent)

/* Only Windows has driver models. */
UNSUPPORTED(nvmlDeviceGetDriverModel_v2, (nvmlDevice_t device, nvmlDriverModel_t *current, nvmlDriverModel_t *pending),
            current || pending)

/* A T4 gives these figures. They are not modelled here, so any answer would be invented. */
UNSUPPORTED(nvmlDeviceGetPerformanceState, (nvmlDevice_t device, nvmlPstates_t *state), state)
UNSUPPORTED(nvmlDeviceGetClockInfo, (nvmlDevice_t device, nvmlClockType_t type, unsigned *megahertz), megahertz)
UNSUPPORTED(nvmlDeviceGetMaxClockInfo, (nvmlDevice_t device, nvmlClockType_t type, unsigned *megahertz), megahertz)
UNSUPPORTED(nvmlDeviceGetPcieThroughput, (nvmlDevice_t device, nvmlPcieUtilCounter_t counter, unsigned *rate), rate)
UNSUPPORTED(nvmlDeviceGetTotalEccErrors,
            (nvmlDevice_t device, nvmlMemoryErrorType_t type, nvmlEccCounterType_t counter, unsigned long long *count),
            count)
UNSUPPORTED(nvmlDeviceGetProcessUtilization,
            (nvmlDevice_t device, nvmlProcessUtilizationSample_t *samples, unsigned *count, unsigned long long since),
            count)
UNSUPPORTED(nvmlDeviceGetTemperature, (nvmlDevice_t device, nvmlTemperatureSensors_t sensor, unsigned *degrees),
            sensor == NVML_TEMPERATURE_GPU && degrees)
UNSUPPORTED(nvmlDeviceGetPowerUsage, (nvmlDevice_t device, unsigned *milliwatts), milliwatts)
UNSUPPORTED(nvmlDeviceGetPowerManagementLimit, (nvmlDevice_t device, unsigned *milliwatts), milliwatts)
UNSUPPORTED(nvmlDeviceGetEnforcedPowerLimit, (nvmlDevice_t device, unsigned *milliwatts), milliwatts)
UNSUPPORTED(nvmlDeviceGetEncoderUtilization, (nvmlDevice_t device, unsigned *percent, unsigned *period),
            percent &&period)
UNSUPPORTED(nvmlDeviceGetDecoderUtilization, (nvmlDevice_t device, unsigned *percent, unsigned *period),
            percent &&period)
