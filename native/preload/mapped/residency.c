#include "mapped/residency.h"

#include "cuda/driver.h"
#include "mapped/attributes.h"
#include "mapped/copier.h"
#include "mapped/pieces.h"
#include "memory/accounting.h"
#include "system/headroom.h"
#include "system/lifecycle.h"
#include "system/log.h"
#include "system/monitor.h"
#include "system/numbers.h"

// The daemon takes reports as a sign of life.
#define REPORT_EVERY_MS 1000
// Headroom is read again after this much, since the application and its neighbours allocate meanwhile.
#define HEADROOM_STRIDE (256 * MIB)

// Both change with the records locked and inside the monitor.
static uint64_t evicted; // on all GPUs
static bool evicting;

bool residency_complete(void) { return !evicted && !evicting; }

static Device *device_of(const Allocation *allocation) { return allocation->charge->place.device; }

static void count_evicted(Allocation *allocation, uint64_t bytes) {
  monitor_enter();
  evicted += bytes - allocation->evicted;
  device_of(allocation)->evicted += bytes - allocation->evicted;
  allocation->evicted = bytes;
  monitor_leave();
}

typedef struct {
  Copier copier;
  uint64_t wanted;    // how much is still to leave
  uint64_t allowance; // how much may be copied before headroom is read again
} Eviction;

// The cgroup is the tenant's own, and must have room for all that is wanted: a part would make no room for a neighbour
// that needs the whole, and would leave the application at its limit.
static bool has_headroom(Eviction *eviction, uint64_t bytes) {
  if (eviction->allowance < bytes) {
    uint64_t in_cgroup = cgroup_headroom("/proc");
    if (in_cgroup < eviction->wanted) return false;
    eviction->allowance = min(min(in_cgroup, host_headroom("/proc")), max(HEADROOM_STRIDE, bytes));
  }
  if (eviction->allowance < bytes) return false;
  eviction->allowance -= bytes;
  return true;
}

static EvictionOutcome evict_piece(Eviction *eviction, Allocation *allocation, Piece *piece) {
  if (allocation->has_contents && !has_headroom(eviction, piece->bytes)) return NO_HEADROOM;
  CUresult result = copy_to_host(&eviction->copier, allocation, piece);
  if (result != CUDA_SUCCESS) {
    log_debug("a copy to the host failed with error %d", (int)result);
    return DRIVER_FAILED;
  }
  if (!allocation->evicted) attributes_remember(allocation);
  count_evicted(allocation, allocation->evicted + piece->bytes);
  piece_unmap_everywhere(allocation, piece);
  REAL(cuMemRelease)(piece->handle);
  piece->resident = false;
  eviction->wanted = minus(eviction->wanted, piece->bytes);
  return EVICTED;
}

static bool begin_piece(Device *device, bool (*may_continue)(void), uint64_t *reported_at) {
  monitor_enter();
  evicting = may_continue();
  if (now_ms() >= *reported_at + REPORT_EVERY_MS) {
    *reported_at = now_ms();
    accounting_report(device);
  }
  monitor_leave();
  return evicting;
}

static bool moves_on(const Allocation *allocation, const Device *device) {
  return can_move(allocation) && device_of(allocation) == device;
}

static uint64_t resident_on(const Device *device) {
  uint64_t bytes = 0;
  for (const Allocation *allocation = NULL; (allocation = allocation_before(allocation));)
    if (moves_on(allocation, device)) bytes += allocation->bytes - allocation->evicted;
  return bytes;
}

EvictionOutcome residency_evict(Device *device, uint64_t resident, bool (*may_continue)(void)) {
  Eviction eviction = {.wanted = minus(resident_on(device), resident)};
  EvictionOutcome outcome = EVICTED;
  uint64_t reported_at = now_ms();
  for (Allocation *allocation = NULL; (allocation = allocation_before(allocation));) {
    if (!moves_on(allocation, device)) continue;
    for (size_t i = allocation->piece_count; i-- && eviction.wanted && outcome == EVICTED;) {
      Piece *piece = &allocation->pieces[i];
      if (!piece->resident) continue;
      outcome =
          begin_piece(device, may_continue, &reported_at) ? evict_piece(&eviction, allocation, piece) : INTERRUPTED;
    }
  }
  if (!process_exiting()) copier_finish(&eviction.copier);
  monitor_enter();
  evicting = false;
  monitor_leave();
  return outcome;
}

EvictionOutcome residency_join(Allocation *allocation) {
  Eviction eviction = {.wanted = allocation->bytes - allocation->evicted};
  EvictionOutcome outcome = EVICTED;
  for (size_t i = 0; i < allocation->piece_count && outcome == EVICTED; i++)
    if (allocation->pieces[i].resident) outcome = evict_piece(&eviction, allocation, &allocation->pieces[i]);
  copier_finish(&eviction.copier);
  if (outcome != EVICTED) return outcome;
  allocation->piece_count = 1;
  allocation->pieces[0] = (Piece){.bytes = allocation->bytes};
  return EVICTED;
}

// Goes through the pieces that are not resident. Start with all zeros.
typedef struct {
  Allocation *allocation;
  Piece *piece;
} Cursor;

static bool next_evicted(Cursor *at) {
  for (;;) {
    if (at->allocation && ++at->piece < at->allocation->pieces + at->allocation->piece_count) {
      if (!at->piece->resident) return true;
      continue;
    }
    if (!(at->allocation = allocation_before(at->allocation))) return false;
    at->piece = at->allocation->pieces;
    if (!at->piece->resident) return true;
  }
}

static CUresult refill(Copier *copier, Allocation *allocation, Piece *piece) {
  CUresult result = copy_to_device(copier, allocation, piece);
  if (result == CUDA_SUCCESS) result = piece_map_everywhere(allocation, piece);
  if (result != CUDA_SUCCESS) return result;
  piece->resident = true;
  discard_saved_piece(allocation, piece);
  count_evicted(allocation, allocation->evicted - piece->bytes);
  if (!allocation->evicted) discard_saved(allocation);
  return CUDA_SUCCESS;
}

// All the room is taken before the first copy. Two tenants that each kept a part could block each other for ever.
CUresult residency_restore(void) {
  if (!evicted) return CUDA_SUCCESS;
  CUresult result = CUDA_SUCCESS;
  size_t created = 0;
  for (Cursor at = {0}; result == CUDA_SUCCESS && next_evicted(&at);)
    if ((result = piece_create(at.allocation, at.piece)) == CUDA_SUCCESS) created++;

  Copier copier = {0};
  for (Cursor at = {0}; created-- && next_evicted(&at);) {
    if (result == CUDA_SUCCESS) result = refill(&copier, at.allocation, at.piece);
    if (result != CUDA_SUCCESS) REAL(cuMemRelease)(at.piece->handle);
  }
  copier_finish(&copier);
  return result;
}

void residency_forget(Allocation *allocation) {
  if (allocation->evicted) count_evicted(allocation, 0);
  discard_saved(allocation);
}

void residency_reset(void) {
  evicted = 0;
  evicting = false;
}
