// The GPUs that this process uses. Call inside the monitor.
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "cuda_api.h"
#include "system/claims.h"

#define MAX_DEVICES 64

// MANAGED is Unified Memory, which the driver can swap to host RAM. FIXED memory is unswappable. MAPPED is
// cuMemCreate memory that the library can evict. IMPORTED is another process's, and counts toward no limit here.
typedef enum { MANAGED, FIXED, MAPPED, IMPORTED, KIND_COUNT } MemoryKind;

typedef struct {
  uint64_t of[KIND_COUNT];
} Totals;

// What counts toward the limit.
static inline uint64_t charged(Totals totals) { return totals.of[MANAGED] + totals.of[FIXED] + totals.of[MAPPED]; }

// The most that the process can have without paging, as the daemon last said.
typedef struct {
  bool known;
  uint64_t bytes;
  uint64_t connection;
} Offer;

typedef struct {
  // These never change, and may be read outside the monitor.
  CUdevice ordinal;
  char uuid[37];
  uint64_t size;
  bool pages_managed_memory; // the driver moves Unified Memory on demand
  bool can_swap;             // it does, and plain allocations may be converted to it
  Claim claim;
  uint64_t declared; // the lesser of the claim's memory and GPUBATON_MEMORY; 0 with neither

  // Kept by memory/accounting.c.
  Totals used;
  Totals reserved;        // as the daemon knows it; never below `used`
  uint64_t others;        // what the tenant's other processes had when we last asked
  uint64_t deferred;      // the part of `used` whose free waits for a stream
  uint64_t evicted;       // the part of the MAPPED memory that is in host RAM; mapped/residency.c keeps this one
  uint64_t awaiting_room; // the part that the driver will be asked for in the next turn
  unsigned contexts, expected_contexts;
  bool unreported;

  Offer offer; // kept by memory/available.c
} Device;

// Starts the session. NULL if the driver cannot describe the device.
Device *device_get(CUdevice ordinal);
// NULL unless device_get has returned it before.
Device *device_known(CUdevice ordinal);
// The known device whose UUID the text starts with, or NULL.
Device *device_with_uuid(const char *text);
// Sets `claim` and `declared` from the environment, given `uuid` and `size`. It needs no monitor.
void device_declare(Device *device);
void devices_reset(void);
