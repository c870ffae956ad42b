#include "memory/accounting.h"

#include <inttypes.h>

#include "cuda/captures.h"
#include "daemon/link.h"
#include "daemon/presence.h"
#include "memory/totals_text.h"
#include "system/log.h"
#include "system/monitor.h"
#include "system/numbers.h"
#include "upcalls.h"

// Reservations grow by this much, so that most small allocations need no round trip.
#define GRANULE (2 * MIB)
// More than any machine has, and exact in the daemon's floating-point numbers.
#define NO_LIMIT (UINT64_C(1) << 50)

// Messages carry totals, so a second one sent before the answer would undo the first. So requests go one at a time.
static struct Request {
  uint64_t id;
  Device *device; // NULL when no request is pending
  enum { UNANSWERED, GRANTED, REFUSED } answer;
  bool strands_neighbour; // the daemon refuses it, because a neighbour's mapped memory could then never return
  bool lacks_room;        // the daemon allows it, but only a turn will make room for it
} request;

static bool reports_waiting, refusal_explained;

static uint64_t limit_of(const Device *device) {
  if (device->declared) return min(device->declared, NO_LIMIT);
  return config()->single_oversub ? NO_LIMIT : device->size;
}

// A declared limit is the whole tenant's. Without one, each process has its own.
static uint64_t room_of(const Device *device) { return minus(limit_of(device), device->declared ? device->others : 0); }

static void send_report(Device *device) {
  link_send("report %s", totals_text(device, device->reserved).text);
  device->unreported = false;
}

void accounting_send_reports(void) {
  if (!reports_waiting || request.device || !daemon_connection() || link_congested()) return;
  reports_waiting = false;
  for (CUdevice ordinal = 0; ordinal < MAX_DEVICES; ordinal++) {
    Device *device = device_known(ordinal);
    if (device && device->unreported) send_report(device);
  }
}

void accounting_report(Device *device) {
  device->unreported = reports_waiting = true;
  accounting_send_reports();
}

void accounting_report_evictions(void) {
  for (CUdevice ordinal = 0; ordinal < MAX_DEVICES; ordinal++) {
    Device *device = device_known(ordinal);
    if (device && device->used.of[MAPPED]) accounting_report(device);
  }
}

void accounting_on_connect(void) {
  for (CUdevice ordinal = 0; ordinal < MAX_DEVICES; ordinal++) {
    Device *device = device_known(ordinal);
    if (device &&
        (device->contexts || device->expected_contexts || charged(device->reserved) || device->reserved.of[IMPORTED]))
      send_report(device);
  }
}

bool accounting_awaits_answer(void) { return request.device && request.answer == UNANSWERED; }

void accounting_on_answer(uint64_t id, Answer answer, uint64_t others) {
  if (!accounting_awaits_answer() || id != request.id) return;
  request.answer = answer.granted ? GRANTED : REFUSED;
  request.strands_neighbour = answer.strands_neighbour;
  request.lacks_room = answer.lacks_room;
  request.device->others = others;
  monitor_notify();
}

static void wait_until_free_to_ask(void) {
  while (request.device || daemon_undecided()) monitor_wait(NEVER);
}

void accounting_report_now(Device *device) {
  wait_until_free_to_ask();
  if (daemon_connection()) send_report(device);
}

// `request` keeps the answer until the caller leaves the monitor.
static bool reserve_with(Device *device, Totals wanted, const char *fields) {
  request = (struct Request){.id = request.id + 1, .device = device};
  uint64_t connection = daemon_connection();
  const char *capturing = daemon_evicts() && captures_open() ? " capturing=1" : "";
  if (connection)
    link_send("reserve id=%" PRIu64 " %s%s%s", request.id, totals_text(device, wanted).text, fields, capturing);
  while (request.answer == UNANSWERED && connection && connection == daemon_connection()) monitor_wait(NEVER);

  bool granted = request.answer == UNANSWERED ? charged(wanted) <= room_of(device) : request.answer == GRANTED;
  if (granted) device->reserved = wanted;
  // The daemon that answered may be gone, and its successor has heard only the old totals.
  if (!connection || connection != daemon_connection()) accounting_report(device);
  request.device = NULL;
  accounting_send_reports();
  monitor_notify();
  return granted;
}

static bool reserve(Device *device, Totals wanted) { return reserve_with(device, wanted, ""); }

static Charge last_grant(void) { return request.lacks_room ? CHARGED_WITHOUT_ROOM : CHARGED; }

static bool grow(Device *device, MemoryKind kind, uint64_t bytes) {
  Totals exact = device->used, rounded = device->reserved;
  exact.of[kind] += bytes;
  rounded.of[kind] = round_up(exact.of[kind], GRANULE);
  if (charged(rounded) > room_of(device))
    rounded.of[kind] = max(exact.of[kind], minus(rounded.of[kind], charged(rounded) - room_of(device)));
  if (charged(rounded) > room_of(device)) rounded = exact;
  return reserve(device, rounded) || (charged(rounded) > charged(exact) && reserve(device, exact));
}

static void trim(Device *device) {
  for (MemoryKind kind = 0; kind < KIND_COUNT; kind++) {
    uint64_t enough = round_up(device->used.of[kind], GRANULE);
    if (enough >= device->reserved.of[kind]) continue;
    device->reserved.of[kind] = enough;
    accounting_report(device);
  }
}

Charge accounting_charge(Device *device, MemoryKind kind, uint64_t bytes) {
  wait_until_free_to_ask();
  request.strands_neighbour = false;
  if (plus(charged(device->used), bytes) > limit_of(device)) return OVER_LIMIT;
  bool must_ask = device->used.of[kind] + bytes > device->reserved.of[kind];
  if (must_ask && !grow(device, kind, bytes)) return OVER_LIMIT;
  device->used.of[kind] += bytes;
  bool lacks_room = must_ask && request.lacks_room;
  if (lacks_room && kind == MAPPED) {
    device->awaiting_room += bytes;
    accounting_report(device);
  }
  // Other threads may have freed memory while we waited.
  if (must_ask) trim(device);
  refusal_explained = false;
  return lacks_room ? CHARGED_WITHOUT_ROOM : CHARGED;
}

void accounting_stop_awaiting_room(Device *device, uint64_t bytes) {
  device->awaiting_room -= bytes;
  accounting_report(device);
}

static void add_unasked(Device *device, MemoryKind kind, uint64_t bytes) {
  device->used.of[kind] += bytes;
  device->reserved.of[kind] = max(device->reserved.of[kind], device->used.of[kind]);
  accounting_report(device);
}

void accounting_add_imported(Device *device, uint64_t bytes) {
  wait_until_free_to_ask();
  if (bytes) add_unasked(device, IMPORTED, bytes);
}

void accounting_pin(Device *device, uint64_t bytes) {
  wait_until_free_to_ask();
  device->used.of[MAPPED] -= bytes;
  device->reserved.of[MAPPED] -= bytes;
  add_unasked(device, FIXED, bytes);
}

Charge accounting_expect_context(Device *device) {
  wait_until_free_to_ask();
  device->expected_contexts++;
  if (!daemon_evicts()) return CHARGED;
  accounting_refresh(device);
  return request.answer == REFUSED ? OVER_LIMIT : last_grant();
}

void accounting_refund(Device *device, MemoryKind kind, uint64_t bytes) {
  uint64_t used = device->used.of[kind] -= bytes;
  // A small block that comes and goes at the edge of a granule should not cost a round trip each time.
  bool hovering = used && bytes < GRANULE && device->reserved.of[kind] - used <= GRANULE;
  if (!hovering) trim(device);
}

void accounting_explain_refusal(const Device *device, uint64_t bytes) {
  if (refusal_explained) return;
  refusal_explained = true;
  if (request.strands_neighbour) {
    log_warning(
        "out of memory on GPU %d: %s more that cannot be swapped would leave no room for another tenant's mapped "
        "memory; use another GPU, or give that tenant a lower gpubaton.io/memory",
        device->ordinal, size_text(bytes).text);
    return;
  }
  // Most refusals need no request, so the daemon would not hear of them otherwise.
  if (daemon_connection() && !link_congested()) link_send("refused gpu=%s", device->uuid);
  SizeText asked = size_text(bytes), used = size_text(charged(device->used)), limit = size_text(limit_of(device));
  if (device->claim.memory && device->declared == device->claim.memory)
    log_warning(
        "out of memory on GPU %d: %s more would exceed the claimed %s (this process has %s, others on the claim "
        "%s); raise the memory in the claim's capacity.requests",
        device->ordinal, asked.text, limit.text, used.text, size_text(device->others).text);
  else if (device->declared)
    log_warning("out of memory on GPU %d: %s more would exceed the declared %s (this process has %s, others in its pod "
                "%s); raise gpubaton.io/memory or GPUBATON_MEMORY",
                device->ordinal, asked.text, limit.text, used.text, size_text(device->others).text);
  else if (plus(charged(device->used), bytes) > limit_of(device))
    log_warning("out of memory on GPU %d: %s more would exceed the %s that one process may have (it has %s)%s",
                device->ordinal, asked.text, limit.text, used.text,
                config()->single_oversub ? "" : "; set GPUBATON_SINGLE_OVERSUB=1 to go beyond the GPU's size");
  else
    log_warning("out of memory on GPU %d: %s more would exceed the pod's limit (this process has %s, others in its pod "
                "%s); raise gpubaton.io/memory",
                device->ordinal, asked.text, used.text, size_text(device->others).text);
}

void accounting_refresh(Device *device) {
  wait_until_free_to_ask();
  reserve(device, device->reserved);
  trim(device);
}

Charge accounting_ask_for_more_room(Device *device) {
  wait_until_free_to_ask();
  if (!daemon_connection() || !daemon_evicts()) return OVER_LIMIT;
  reserve_with(device, device->reserved, " short=1");
  Charge answer = request.answer == GRANTED ? last_grant() : OVER_LIMIT;
  trim(device);
  return answer;
}

void accounting_set_contexts(Device *device, unsigned contexts) {
  if (device->contexts == contexts) return;
  device->contexts = contexts;
  accounting_report(device);
}

void accounting_reset(void) {
  request = (struct Request){0};
  reports_waiting = refusal_explained = false;
}
