#include "daemon/presence.h"

#include "system/lifecycle.h"

static Presence presence;
static uint64_t connections;

Presence daemon_presence(void) { return presence; }

void daemon_set_presence(Presence next) {
  presence = next;
  if (next == PRESENT) connections++;
}

uint64_t daemon_connection(void) { return presence == PRESENT ? connections : 0; }
bool daemon_undecided(void) { return threads_running() && presence == UNDECIDED; }
bool daemon_given_up(void) { return !threads_running() || presence == GIVEN_UP; }

void daemon_reset(void) {
  presence = UNDECIDED;
  connections = 0;
}
