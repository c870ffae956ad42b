#include "session/reader.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "daemon/link.h"
#include "daemon/presence.h"
#include "lock/eviction.h"
#include "lock/turn.h"
#include "memory/accounting.h"
#include "memory/available.h"
#include "system/log.h"
#include "system/monitor.h"
#include "system/numbers.h"

#define PROTOCOL_VERSION 1
#define RETRY_MS 100
#define PING_EVERY_MS 1000
#define MAX_UNANSWERED_PINGS 3

static struct State {
  uint64_t away_since, next_attempt, next_ping;
  unsigned pings; // sent since the daemon last spoke
  int cause;      // of the absence, as an errno value
} state;

static bool has_verb(const char *line, const char *verb) {
  size_t length = strlen(verb);
  return strncmp(line, verb, length) == 0 && (line[length] == ' ' || line[length] == '\0');
}

// `key` includes the space before it and the equals sign.
static bool field(const char *line, const char *key, uint64_t *value) {
  const char *start = strstr(line, key);
  const char *end = start ? parse_decimal(start + strlen(key), value) : NULL;
  return end && (*end == ' ' || *end == '\0');
}

static bool switch_field(const char *line, const char *key, bool fallback) {
  uint64_t value;
  return field(line, key, &value) ? value != 0 : fallback;
}

// NULL unless the process uses the GPU that the line names.
static Device *device_in(const char *line) {
  const char *gpu = strstr(line, " gpu=");
  return gpu ? device_with_uuid(gpu + strlen(" gpu=")) : NULL;
}

static void on_welcome(const char *line) {
  daemon_set_evicts(switch_field(line, " evict=", false));
  if (daemon_presence() == GIVEN_UP) log_debug("the daemon is back");
  daemon_set_presence(PRESENT);
  accounting_on_connect();
  turn_on_connect();
  monitor_notify();
}

static void on_line(const char *line) {
  uint64_t number, value, others;
  state.pings = 0;
  if (daemon_presence() != PRESENT) {
    if (has_verb(line, "welcome") && field(line, " version=", &number) && number == PROTOCOL_VERSION) on_welcome(line);
  } else if (has_verb(line, "grant")) {
    bool prefetch = switch_field(line, " prefetch=", false);
    uint64_t calls;
    if (!field(line, " calls=", &calls)) calls = 0;
    if (field(line, " turn=", &number) && field(line, " idle=", &value)) turn_on_grant(number, value, prefetch, calls);
  } else if (has_verb(line, "yield")) {
    if (field(line, " turn=", &number)) turn_on_yield(number);
  } else if (has_verb(line, "unblock")) {
    if (field(line, " turn=", &number) && field(line, " ms=", &value)) turn_on_unblock(number, value);
  } else if (has_verb(line, "memory")) {
    if (device_in(line) && field(line, " available=", &value)) available_on_answer(device_in(line), value);
  } else if (has_verb(line, "evict")) {
    if (daemon_evicts() && device_in(line) && field(line, " id=", &number) && field(line, " resident=", &value))
      eviction_on_request(device_in(line), number, value);
  } else if (has_verb(line, "reserved")) {
    if (field(line, " id=", &number) && field(line, " ok=", &value) && field(line, " others=", &others))
      accounting_on_answer(number,
                           (Answer){.granted = value != 0,
                                    .lacks_room = !switch_field(line, " room=", true),
                                    .strands_neighbour = switch_field(line, " neighbour=", false)},
                           others);
  }
}

static void disconnect(int cause) {
  link_close();
  state.cause = cause;
  state.pings = 0;
  state.next_ping = 0;
  if (daemon_presence() == AWAY || daemon_presence() == GIVEN_UP) return;
  log_debug("the daemon is away: %s", strerror(cause));
  daemon_set_presence(AWAY);
  state.away_since = now_ms();
  turn_on_disconnect();
  monitor_notify();
}

static void connect_and_greet(void) {
  int error = link_open(config()->socket_path);
  if (error) {
    disconnect(error);
    return;
  }
  char limit[32] = "", working_set[40] = "", compute[24] = "";
  if (config()->memory) snprintf(limit, sizeof limit, " limit=%" PRIu64, config()->memory);
  if (config()->working_set) snprintf(working_set, sizeof working_set, " working-set=%" PRIu64, config()->working_set);
  if (config()->compute_percent) snprintf(compute, sizeof compute, " compute=%u", config()->compute_percent);
  link_send("hello version=%d%s%s%s evict=1", PROTOCOL_VERSION, limit, working_set, compute);
}

static void ping_while_waiting(uint64_t now) {
  if (daemon_presence() == PRESENT && !turn_awaits_answer() && !accounting_awaits_answer()) {
    state.next_ping = 0;
  } else if (!state.next_ping) {
    state.next_ping = now + PING_EVERY_MS;
  } else if (now >= state.next_ping && state.pings == MAX_UNANSWERED_PINGS) {
    disconnect(ETIMEDOUT);
  } else if (now >= state.next_ping) {
    state.next_ping = now + PING_EVERY_MS;
    state.pings++;
    link_send("ping");
  }
}

static void give_up(void) {
  log_warning("no daemon at %s (%s); running unscheduled until it is back", config()->socket_path,
              strerror(state.cause));
  daemon_set_presence(GIVEN_UP);
  monitor_notify();
}

static void step(void) {
  if (link_is_open() && !link_pump(on_line)) disconnect(ECONNRESET);
  uint64_t now = now_ms();
  if (link_is_open()) {
    accounting_send_reports();
    ping_while_waiting(now);
  } else if (now >= state.next_attempt) {
    state.next_attempt = now + RETRY_MS;
    connect_and_greet();
  }
  if (daemon_presence() == AWAY && minus(now_ms(), state.away_since) >= config()->daemon_wait_ms) give_up();
}

void reader_serve(void) {
  for (;;) {
    monitor_enter();
    step();
    struct pollfd request = link_poll_request();
    monitor_leave();
    poll(&request, 1, RETRY_MS);
  }
}

void reader_reset(void) {
  link_close();
  daemon_reset();
  state = (struct State){0};
}
