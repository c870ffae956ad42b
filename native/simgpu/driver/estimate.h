/* What a kernel does is unknown, so the memory that it touches is estimated from its launch. Every aligned word of its
 * parameters that points into GPU memory starts a range. The range is TOUCHED_BYTES_PER_THREAD for each thread of the
 * launch, and stops at the end of the allocation. The kernel lasts as long as reading those ranges takes, and changes
 * nothing in them.
 *
 * A pointer into a reserved range must find memory that is mapped and readable, or the kernel fails. That is asked only
 * of the first pointer and of those that are parameters by themselves, since the unused part of a structure often holds
 * stale ones. */
#pragma once

/* Reductions give a thread up to about 256 values. */
#define TOUCHED_BYTES_PER_THREAD 1024
/* Pointers after this many are ignored. */
#define MAX_TOUCHES 32
