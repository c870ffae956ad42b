/* Physical memory at an address, and who may use it there. */
#pragma once

#include "allocation.h"
#include "physical.h"

struct mapping {
  struct allocation allocation;
  struct physical *memory;
  /* From driver_next_id, so it tells when the mapping was made. */
  uint64_t id;
  /* The access flags of each device, by ordinal, and last those of the host. */
  unsigned char access[MAX_GPUS + 1];
};

struct mapping *mapping_at(CUdeviceptr address);
/* A NULL device means the host. */
CUmemAccess_flags mapping_access(const struct mapping *mapping, const struct device *device);

/* One use of memory by a device. */
struct use {
  const struct device *device;
  CUmemAccess_flags needs;
  /* A copy can also go through the place where the memory is. */
  bool is_copy;
  /* Mappings made after this id came too late. */
  uint64_t began;
};

/* Whether the bytes lie in adjacent mappings that all allow the use. */
bool mappings_allow(CUdeviceptr address, size_t size, struct use use);
/* How many bytes from `address` on lie in adjacent mappings, up to `limit`. */
size_t mappings_extent(CUdeviceptr address, size_t limit);
/* Makes the mappings of memory that has moved to another file follow it. */
void mappings_follow(const struct physical *memory);
