/* Exported memory belongs to no one process. It stays on its GPU while any process has a copy of its hold, which is a
 * descriptor with a lock that follows it through dup, fork and sockets. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Chooses a new id, and gives its hold, or -1. */
int shared_memory_hold(uint64_t *id);
bool shared_memory_is_held(uint64_t id);
