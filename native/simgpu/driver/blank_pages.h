/* Asks Linux which pages of this process's private memory were never written, so that nobody has to read them. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Some bytes in a row. Those of a blank run are zeros; those of any other may be anything. */
struct run {
  size_t size;
  bool blank;
};

/* The run that starts at `address`, of at least one byte and at most `limit`. */
struct run private_run_at(uintptr_t address, size_t limit);
