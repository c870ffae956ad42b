/* Finds the pointers among a kernel's arguments. A launch gives an array of the arguments' addresses, but neither their
 * number nor their sizes, so this is a guess. It relies on nvcc keeping the arguments on the caller's stack, and reads
 * no other memory:
 *
 * - The array ends at its first entry that does not point into that stack.
 * - An argument ends where the next one above it begins, or after MAX_ARGUMENT_BYTES.
 * - Each aligned word in an argument that the driver knows as an address is a pointer. */
#pragma once

#include "common/kernels.h"

/* PyTorch's reductions keep their pointers about 1,000 bytes into an argument. */
#define MAX_ARGUMENT_BYTES 1280

/* Fills the start of `pointers`, with no value twice. */
void guess_pointers(void **arguments, uint64_t pointers[TOUCH_WORDS]);
