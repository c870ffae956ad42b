/* Physical memory, which cuMemCreate makes. Its contents are a range of a sparse file in RAM, so that it can appear at
 * several addresses and in several processes. */
#pragma once

#include "driver.h"

struct physical {
  CUmemGenericAllocationHandle handle;
  uint64_t id;
  CUmemAllocationProp properties;
  /* NULL for memory on the host. */
  struct device *device;
  size_t size;
  int file;
  off_t offset;
  /* Exported or imported memory has a file to itself, and this descriptor keeps it on the GPU. Otherwise it is -1. */
  int hold;
  /* The handle is valid while it has references. The memory lasts while it has references or mappings. */
  unsigned references, mappings;
};

/* NULL unless the handle is valid. */
struct physical *physical_find(CUmemGenericAllocationHandle handle);
/* Gives a handle, with one reference, to memory that already has its file and its room. NULL if the host is full. */
struct physical *physical_adopt(struct physical memory);
void physical_end_if_unused(struct physical *memory);
/* Makes a range of the memory read as zeros, and gives back the RAM that it took. */
void physical_erase(const struct physical *memory, size_t offset, size_t size);
/* The offset of the first byte from `offset` on that may have been written, or the memory's size. */
size_t physical_next_written(const struct physical *memory, size_t offset);
