/* cuGetProcAddress: from a base name, a CUDA version and a kind of default stream to one export. */
#include <string.h>

#include "driver.h"

/* The linker marks the ends of the section that API() fills. */
extern const struct entry_point *const __start_entry_points[] __attribute__((visibility("hidden")));
extern const struct entry_point *const __stop_entry_points[] __attribute__((visibility("hidden")));

static bool outranks(const struct entry_point *entry, const struct entry_point *best) {
  return !best || entry->since > best->since || (entry->since == best->since && entry->per_thread);
}

static CUresult look_up(const char *name, void **function, int version, cuuint64_t flags,
                        CUdriverProcAddressQueryResult *status) {
  REQUIRE(name && function && version <= DRIVER_CUDA_VERSION);
  REQUIRE(flags <= CU_GET_PROC_ADDRESS_PER_THREAD_DEFAULT_STREAM);
  const struct entry_point *best = NULL;
  *status = CU_GET_PROC_ADDRESS_SYMBOL_NOT_FOUND;
  for (const struct entry_point *const *listed = __start_entry_points; listed < __stop_entry_points; listed++) {
    const struct entry_point *entry = *listed;
    if (strcmp(entry->base_name, name) != 0) continue;
    *status = CU_GET_PROC_ADDRESS_VERSION_NOT_SUFFICIENT;
    bool allowed = !entry->per_thread || flags == CU_GET_PROC_ADDRESS_PER_THREAD_DEFAULT_STREAM;
    if (allowed && entry->since <= version && outranks(entry, best)) best = entry;
  }
  if (best) *status = CU_GET_PROC_ADDRESS_SUCCESS;
  *function = best ? (void *)best->function : NULL;
  return CUDA_SUCCESS;
}

API(cuGetProcAddress, , 11030, (const char *name, void **function, int version, cuuint64_t flags)) {
  CUdriverProcAddressQueryResult status;
  TRY(look_up(name, function, version, flags, &status));
  return *function ? CUDA_SUCCESS : CUDA_ERROR_NOT_FOUND;
}

API(cuGetProcAddress, _v2, 12000,
    (const char *name, void **function, int version, cuuint64_t flags, CUdriverProcAddressQueryResult *status)) {
  CUdriverProcAddressQueryResult unwanted;
  return look_up(name, function, version, flags, status ? status : &unwanted);
}

/* The tables are undocumented, so there are none here. NVRTC calls this without checking that it exists. */
API(cuGetExportTable, , 3000, (const void **table, const CUuuid *id)) {
  REQUIRE(table && id);
  *table = NULL;
  return CUDA_ERROR_NOT_SUPPORTED;
}
