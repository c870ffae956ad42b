/* Unswappable memory by process, and clearing up after processes that have gone. */
#pragma once

#include "gpu_state.h"

enum holding_result { HOLDING_SET, HOLDING_NO_ROOM, HOLDING_BARRED_BY_COMPUTE_MODE };

/* Changes nothing unless the result is HOLDING_SET. Managed blocks are evicted to make room. */
enum holding_result holdings_set(struct gpu *gpu, unsigned seat, struct holding holding);
/* Moves memory from a process's `holding` to the GPU's list of exported memory. False if that list is full. */
bool holdings_share(struct gpu *gpu, unsigned seat, struct holding *holding, struct shared_memory shared);
void holdings_clear(struct gpu_state *state, unsigned seat);
/* Drops what the last process in this seat left behind, on every GPU. */
void holdings_clear_everywhere(unsigned seat);
void holdings_reap(struct gpu_state *state);
void holdings_recount(struct gpu_state *state);
