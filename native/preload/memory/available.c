#include "memory/available.h"

#include "daemon/link.h"
#include "daemon/presence.h"
#include "memory/accounting.h"
#include "system/monitor.h"
#include "system/numbers.h"

// The daemon's FREE_MEMORY_MARGIN, for when it has not answered.
#define MARGIN_BYTES (256 * MIB + 2 * CONTEXT_BYTES)

void available_refresh(Device *device) {
  while (daemon_undecided()) monitor_wait(NEVER);
  uint64_t connection = daemon_connection();
  if (connection && !link_congested()) link_send("query gpu=%s", device->uuid);
  // Answers come in order, so this also ends the wait on a daemon that does not know `query`.
  accounting_refresh(device);
  // A figure outlives its daemon, but not the arrival of one that gives none.
  if (connection && connection == daemon_connection() && device->offer.connection != connection)
    device->offer.known = false;
}

void available_on_answer(Device *device, uint64_t bytes) {
  device->offer = (Offer){.known = true, .bytes = bytes, .connection = daemon_connection()};
}

uint64_t own_bytes(const Device *device) { return minus(charged(device->used), device->deferred); }

static uint64_t estimate(const Device *device) {
  uint64_t held_back = max(device->contexts, 1) * CONTEXT_BYTES + MARGIN_BYTES;
  // On a small GPU the guess must not take most of the memory.
  return minus(device->size - min(held_back, device->size / 2), device->others);
}

uint64_t available_bytes(const Device *device, uint64_t driver_free) {
  uint64_t most = device->offer.known ? min(device->offer.bytes, device->size) : estimate(device);
  if (device->declared) most = min(most, minus(device->declared, device->others));
  uint64_t bytes = minus(most, own_bytes(device));
  // The driver's figure leaves out pages that it would evict. It is the better one only where an allocation can fail
  // for lack of room, and the daemon has not said how much of the GPU's contents can move.
  bool trusted = device->can_swap || (device->pages_managed_memory && device->offer.known);
  return trusted ? bytes : min(bytes, driver_free);
}
