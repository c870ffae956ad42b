#include "memory/totals_text.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "daemon/presence.h"
#include "system/numbers.h"

static void append(TotalsText *fields, const char *key, uint64_t value) {
  size_t length = strlen(fields->text);
  snprintf(fields->text + length, sizeof fields->text - length, " %s=%" PRIu64, key, value);
}

// Moving mapped memory takes a context. A process that has none could never leave a full GPU, unless room is kept.
static uint64_t contexts_needed(const Device *device, Totals totals) {
  return max(device->contexts + device->expected_contexts, totals.of[MAPPED] > 0);
}

// A daemon that does not evict is told that mapped memory is fixed, and of a context only once it exists.
TotalsText totals_text(const Device *device, Totals totals) {
  bool evicts = daemon_evicts();
  TotalsText fields;
  snprintf(fields.text, sizeof fields.text, "gpu=%s", device->uuid);
  append(&fields, "managed", totals.of[MANAGED]);
  append(&fields, "fixed", totals.of[FIXED] + (evicts ? 0 : totals.of[MAPPED]));
  append(&fields, "contexts", evicts ? contexts_needed(device, totals) : device->contexts);
  if (evicts) {
    append(&fields, "mapped", totals.of[MAPPED]);
    append(&fields, "evicted", min(device->evicted + device->awaiting_room, totals.of[MAPPED]));
  }
  if (totals.of[IMPORTED]) append(&fields, "imported", totals.of[IMPORTED]);
  if (device->claim.memory) {
    append(&fields, "claim", device->claim.id);
    append(&fields, "claim-memory", device->claim.memory);
    append(&fields, "claim-working-set", device->claim.working_set);
  }
  return fields;
}
