#include "daemon/presence.h"

#include "system/lifecycle.h"

static Presence presence;
static uint64_t connections;
static bool declines_eviction;

Presence daemon_presence(void) { return presence; }

void daemon_set_presence(Presence next) {
  presence = next;
  if (next == PRESENT) connections++;
}

uint64_t daemon_connection(void) { return presence == PRESENT ? connections : 0; }
bool daemon_undecided(void) { return threads_running() && presence == UNDECIDED; }
bool daemon_given_up(void) { return !threads_running() || presence == GIVEN_UP; }

bool daemon_evicts(void) { return !declines_eviction; }
void daemon_set_evicts(bool evicts) { declines_eviction = !evicts; }

void daemon_reset(void) {
  declines_eviction = false;
  presence = UNDECIDED;
  connections = 0;
}
