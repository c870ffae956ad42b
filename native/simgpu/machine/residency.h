/* Which managed blocks are on the GPU. A block is a process's seat and an address in units of BLOCK_BYTES. */
#pragma once

#include "gpu_state.h"

/* Brings a block in if need be, and gives the seconds that took. A prefetch makes a resident block the newest. */
double residency_touch(struct gpu_state *state, unsigned seat, uint64_t block, bool prefetch);
/* Evicts until the managed blocks fit beside the unswappable memory. */
void residency_trim(struct gpu_state *state);
void residency_drop(struct gpu_state *state, unsigned seat, struct block_range range);
void residency_drop_all(struct gpu_state *state, unsigned seat);
/* Remakes the lists from the frames themselves. */
void residency_rebuild(struct gpu_state *state);
