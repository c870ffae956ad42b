// Whether the daemon can be reached. session/reader.c sets this. Call inside the monitor.
#pragma once

#include <stdbool.h>
#include <stdint.h>

typedef enum { UNDECIDED, PRESENT, AWAY, GIVEN_UP } Presence;

Presence daemon_presence(void);
// Each change to PRESENT counts as a new connection.
void daemon_set_presence(Presence next);

// Identifies the connection on which messages may be sent, or is 0 while there is none.
uint64_t daemon_connection(void);
// True until the first attempt to reach the daemon has either succeeded or failed.
bool daemon_undecided(void);
// True once the daemon has been away for so long that work goes ahead without it.
bool daemon_given_up(void);
// Whether the latest daemon offered to have mapped memory evicted. That stands while it is away. Before the first
// it is true, or a process that starts during a restart of the daemon would pin its memory for life.
bool daemon_evicts(void);
void daemon_set_evicts(bool evicts);
void daemon_reset(void);
