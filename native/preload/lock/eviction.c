#include "lock/eviction.h"

#include <inttypes.h>
#include <string.h>

#include "daemon/link.h"
#include "daemon/presence.h"
#include "lock/turn.h"
#include "mapped/residency.h"
#include "memory/accounting.h"
#include "system/lifecycle.h"
#include "system/log.h"
#include "system/monitor.h"

typedef struct {
  Device *device; // NULL when there is no request
  uint64_t id, resident, connection;
} Request;

static Request requests[MAX_DEVICES];
static unsigned pending, postponements;
static bool headroom_explained;

static const char *const WHY[] = {
    [EVICTED] = "", [NO_HEADROOM] = " why=headroom", [INTERRUPTED] = " why=busy", [DRIVER_FAILED] = " why=failed"};

void eviction_on_request(Device *device, uint64_t id, uint64_t resident) {
  if (!requests[device->ordinal].device) pending++;
  requests[device->ordinal] = (Request){device, id, resident, daemon_connection()};
  monitor_notify();
}

void eviction_postpone(void) { postponements++; }

void eviction_resume(void) {
  if (!--postponements && pending) monitor_notify();
}

// A turn that is ending is waited for. An open one is answered at once, as busy.
bool eviction_due(void) { return pending && !process_exiting() && (turn_open() || (!turn_ending() && !postponements)); }

// Only this thread ends turns, so a turn that begins during the eviction is still there to be seen.
static bool may_evict(void) { return !turn_open() && !turn_ending() && !process_exiting(); }

static Request take_request(void) {
  Request *first = requests;
  while (!first->device) first++;
  Request request = *first;
  first->device = NULL;
  pending--;
  return request;
}

static void explain(EvictionOutcome outcome, const Device *device) {
  if (outcome == NO_HEADROOM && !headroom_explained)
    log_warning(
        "memory stays on GPU %d and crowds other tenants: there is too little host RAM to swap it to; raise the "
        "container's memory limit, or free RAM on the node",
        device->ordinal);
  if (outcome != INTERRUPTED) headroom_explained = outcome == NO_HEADROOM;
}

void eviction_run(void) {
  Request request = take_request();
  if (request.connection != daemon_connection()) return;
  EvictionOutcome outcome = INTERRUPTED;
  if (may_evict()) {
    monitor_leave();
    records_lock();
    outcome = residency_evict(request.device, request.resident, may_evict);
    records_unlock();
    monitor_enter();
    turn_update_gate();
  }
  explain(outcome, request.device);
  accounting_report_now(request.device);
  if (request.connection == daemon_connection())
    link_send("evicted id=%" PRIu64 " gpu=%s%s", request.id, request.device->uuid, WHY[outcome]);
}

void eviction_reset(void) {
  memset(requests, 0, sizeof requests);
  pending = postponements = 0;
  headroom_explained = false;
}
