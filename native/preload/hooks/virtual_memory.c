// cuMemCreate and its handles. The driver's handles change each time that memory returns, so the application has ours.
#include <stdlib.h>

#include "cuda/driver.h"
#include "daemon/presence.h"
#include "lock/eviction.h"
#include "lock/room_search.h"
#include "mapped/lifetime.h"
#include "memory/accounting.h"
#include "memory/allocation.h"
#include "system/log.h"
#include "system/monitor.h"

static void in_monitor(void (*action)(void)) {
  monitor_enter();
  action();
  monitor_leave();
}

// Sets `swappable` if both the GPU and the daemon allow it. One that is away may allow it when it comes.
static Device *device_for(const CUmemAllocationProp *properties, bool *swappable) {
  if (properties->location.type != CU_MEM_LOCATION_TYPE_DEVICE) return NULL;
  monitor_enter();
  Device *device = device_get(properties->location.id);
  while (daemon_undecided()) monitor_wait(NEVER);
  *swappable = device && device->can_swap && (daemon_evicts() || !daemon_connection());
  monitor_leave();
  return device;
}

static CUresult create(Allocation *allocation, unsigned long long flags) {
  records_lock();
  CUresult result = allocation_create(allocation, flags);
  records_unlock();
  return result;
}

// A grant comes with room for all of the tenant's mapped memory, and so for this.
static CUresult create_in_turn(Allocation *allocation, unsigned long long flags) {
  GatePass pass = gate_enter_for_room();
  // This function leaves the gate itself, since no eviction may begin before the accounts are right.
  RoomSearch search = {.device = allocation->charge->place.device};
  CUresult result = pass.error;
  if (result == CUDA_SUCCESS)
    while (room_search_continues(&search, result = create(allocation, flags))) continue;
  monitor_enter();
  if (allocation->charge->awaits_room) accounting_stop_awaiting_room(search.device, allocation->bytes);
  monitor_leave();
  gate_leave(pass);
  return result;
}

// Allocators retry with ever smaller sizes, so a run of failures gets one line.
static void explain(CUresult result, const Device *device, uint64_t bytes) {
  static atomic_bool explained;
  if (result == CUDA_SUCCESS) explained = false;
  if (result == CUDA_ERROR_OUT_OF_MEMORY && device && !atomic_exchange(&explained, true))
    log_warning("out of memory on GPU %d: the driver has no room for %s more, because memory that cannot be swapped "
                "fills the GPU (gpubaton top shows who has it)",
                device->ordinal, size_text(bytes).text);
}

CUresult cuMemCreate(CUmemGenericAllocationHandle *handle, size_t bytes, const CUmemAllocationProp *properties,
                     unsigned long long flags) {
  if (!handle || !bytes || !properties) return REAL(cuMemCreate)(handle, bytes, properties, flags);
  bool swappable = false;
  Device *device = device_for(properties, &swappable);
  uint64_t piece_bytes = swappable && !flags && bytes <= device->size ? piece_size_for(properties, bytes) : 0;
  Allocation *allocation = allocation_plan(properties, bytes, piece_bytes);
  if (!allocation) return CUDA_ERROR_OUT_OF_MEMORY;

  if (piece_bytes) in_monitor(eviction_postpone);
  Block *charge = allocation->charge = block_charge((Place){device, NO_OWNER}, piece_bytes ? MAPPED : FIXED, bytes);
  CUresult result = charge && !charge->awaits_room ? create(allocation, flags) : CUDA_ERROR_OUT_OF_MEMORY;
  if (piece_bytes) in_monitor(eviction_resume);
  if (piece_bytes && charge && result == CUDA_ERROR_OUT_OF_MEMORY) result = create_in_turn(allocation, flags);
  if (!piece_bytes && charge)
    for (RoomSearch search = {.device = device}; room_search_continues(&search, result);)
      result = create(allocation, flags);

  if (charge) explain(result, device, bytes);
  if (result == CUDA_SUCCESS) {
    *handle = allocation->handle;
  } else {
    block_discard(charge);
    free(allocation);
  }
  return result;
}

CUresult cuMemRetainAllocationHandle(CUmemGenericAllocationHandle *handle, void *address) {
  records_lock();
  const Mapping *mapping = handle ? mapping_within((uintptr_t)address, (uintptr_t)address + 1) : NULL;
  if (mapping) {
    mapping->allocation->references++;
    *handle = mapping->allocation->handle;
  }
  records_unlock();
  return mapping ? CUDA_SUCCESS : REAL(cuMemRetainAllocationHandle)(handle, address);
}

// Here and below, the driver gets the handles that we do not know, such as a multicast object's, but never one of ours.
CUresult cuMemRelease(CUmemGenericAllocationHandle handle) {
  records_lock();
  Allocation *allocation = allocation_of(handle);
  bool known = allocation || is_our_handle(handle), held = allocation && allocation->references;
  if (held) {
    allocation->references--;
    allocation_collect(allocation);
  }
  records_unlock();
  return held ? CUDA_SUCCESS : known ? CUDA_ERROR_INVALID_VALUE : REAL(cuMemRelease)(handle);
}

CUresult cuMemGetAllocationPropertiesFromHandle(CUmemAllocationProp *properties, CUmemGenericAllocationHandle handle) {
  if (!is_our_handle(handle)) return REAL(cuMemGetAllocationPropertiesFromHandle)(properties, handle);
  records_lock();
  const Allocation *allocation = allocation_of(handle);
  bool valid = properties && allocation && allocation->references;
  if (valid) *properties = allocation->properties;
  records_unlock();
  return valid ? CUDA_SUCCESS : CUDA_ERROR_INVALID_VALUE;
}
