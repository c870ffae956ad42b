// Decides whether a stream-ordered allocation gets a cached block, and how far a cache may grow. Blocks are used whole,
// so that each can be given back whatever becomes of the others. Call inside the monitor.
#pragma once

#include "memory/cache.h"

// If it finds no block, it lets go of those that a new one would make superfluous.
Reuse reuse_or_make_way(Pool *pool, Place place, Stream stream, uint64_t bytes);
