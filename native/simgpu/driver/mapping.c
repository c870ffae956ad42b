#include "mapping.h"

#include <stdlib.h>
#include <sys/mman.h>

#include "address_ranges.h"

#define HOST_ACCESS MAX_GPUS

struct mapping *mapping_at(CUdeviceptr address) {
  struct allocation *allocation = allocation_holding(address, 1);
  return allocation && allocation->kind == MEMORY_MAPPED ? (struct mapping *)allocation : NULL;
}

static CUdeviceptr end_of(const struct mapping *mapping) {
  return mapping->allocation.address + mapping->allocation.size;
}

CUmemAccess_flags mapping_access(const struct mapping *mapping, const struct device *device) {
  return mapping->access[device ? device->ordinal : HOST_ACCESS];
}

bool mappings_allow(CUdeviceptr address, size_t size, struct use use) {
  for (CUdeviceptr at = address; at - address < size;) {
    const struct mapping *mapping = mapping_at(at);
    if (!mapping || mapping->id > use.began) return false;
    unsigned granted = mapping_access(mapping, use.device);
    if (use.is_copy) granted |= mapping_access(mapping, mapping->memory->device);
    if (use.needs & ~granted) return false;
    at = end_of(mapping);
  }
  return true;
}

size_t mappings_extent(CUdeviceptr address, size_t limit) {
  CUdeviceptr at = address;
  for (const struct mapping *mapping; at - address < limit && (mapping = mapping_at(at));) at = end_of(mapping);
  return at - address < limit ? at - address : limit;
}

static bool are_whole_mappings(CUdeviceptr address, size_t size) {
  return size && mappings_extent(address, size) == size && mapping_at(address)->allocation.address == address &&
         end_of(mapping_at(address + size - 1)) == address + size;
}

/* The CPU stands in for every device, so it may do what any of them may. */
static int protection_of(const struct mapping *mapping) {
  unsigned granted = 0;
  for (size_t i = 0; i < sizeof mapping->access; i++) granted |= mapping->access[i];
  return granted == CU_MEM_ACCESS_FLAGS_PROT_READWRITE ? PROT_READ | PROT_WRITE : granted ? PROT_READ : PROT_NONE;
}

static bool show(const struct mapping *mapping) {
  void *start = (void *)mapping->allocation.address;
  size_t size = mapping->allocation.size;
  const struct physical *memory = mapping->memory;
  if (mmap(start, size, protection_of(mapping), MAP_SHARED | MAP_FIXED, memory->file, memory->offset) == MAP_FAILED)
    return false;
  madvise(start, size, MADV_NOHUGEPAGE);
  madvise(start, size, MADV_DONTFORK);
  return true;
}

static void follow_between(const struct physical *memory, CUdeviceptr start, CUdeviceptr end) {
  const struct allocation *found = start < end ? allocation_overlapping(start, end - start) : NULL;
  if (!found) return;
  const struct mapping *mapping = mapping_at(found->address);
  if (mapping && mapping->memory == memory) show(mapping);
  follow_between(memory, start, found->address);
  follow_between(memory, found->address + found->size, end);
}

void mappings_follow(const struct physical *memory) { follow_between(memory, 0, UINT64_MAX); }

API(cuMemMap, , 10020,
    (CUdeviceptr address, size_t size, size_t offset, CUmemGenericAllocationHandle handle, unsigned long long flags)) {
  ENTER();
  struct physical *memory = physical_find(handle);
  REQUIRE(memory && size && size <= memory->size && size % BLOCK_BYTES == 0 && address % BLOCK_BYTES == 0 && !flags);
  if (offset) return CUDA_ERROR_NOT_SUPPORTED;
  REQUIRE(address_range_holding(address, size) && !allocation_overlapping(address, size));
  struct mapping *mapping = malloc(sizeof *mapping);
  if (!mapping) return CUDA_ERROR_OUT_OF_MEMORY;
  *mapping = (struct mapping){
      .allocation = {.kind = MEMORY_MAPPED, .address = address, .size = size, .device = memory->device},
      .memory = memory,
      .id = driver_next_id()};
  if (!show(mapping) || !allocation_enlist(&mapping->allocation)) {
    address_range_vacate(address, size);
    free(mapping);
    return CUDA_ERROR_OUT_OF_MEMORY;
  }
  memory->mappings++;
  return CUDA_SUCCESS;
}

/* Queued work is not waited for. It fails when it finds the memory gone. */
API(cuMemUnmap, , 10020, (CUdeviceptr address, size_t size)) {
  ENTER();
  REQUIRE(are_whole_mappings(address, size));
  address_range_vacate(address, size);
  for (CUdeviceptr at = address; at < address + size;) {
    struct mapping *mapping = mapping_at(at);
    at = end_of(mapping);
    allocation_delist(&mapping->allocation);
    mapping->memory->mappings--;
    physical_end_if_unused(mapping->memory);
    free(mapping);
  }
  return CUDA_SUCCESS;
}

static CUresult accessor_at(CUmemLocation location, struct device **device) {
  *device = NULL;
  if (location.type == CU_MEM_LOCATION_TYPE_DEVICE) return device_find(location.id, device);
  REQUIRE(location.type == CU_MEM_LOCATION_TYPE_HOST || location.type == CU_MEM_LOCATION_TYPE_HOST_NUMA);
  return CUDA_SUCCESS;
}

static CUresult check_access(const struct mapping *mapping, CUmemAccessDesc access) {
  struct device *device;
  TRY(accessor_at(access.location, &device));
  REQUIRE(access.flags == CU_MEM_ACCESS_FLAGS_PROT_NONE || access.flags == CU_MEM_ACCESS_FLAGS_PROT_READ ||
          access.flags == CU_MEM_ACCESS_FLAGS_PROT_READWRITE);
  return device || access.location.type == mapping->memory->properties.location.type ? CUDA_SUCCESS
                                                                                     : CUDA_ERROR_NOT_SUPPORTED;
}

API(cuMemSetAccess, , 10020, (CUdeviceptr address, size_t size, const CUmemAccessDesc *access, size_t count)) {
  ENTER();
  REQUIRE(access && count && are_whole_mappings(address, size));
  for (CUdeviceptr at = address; at < address + size; at = end_of(mapping_at(at)))
    for (size_t i = 0; i < count; i++) TRY(check_access(mapping_at(at), access[i]));
  for (CUdeviceptr at = address; at < address + size; at = end_of(mapping_at(at))) {
    struct mapping *mapping = mapping_at(at);
    for (const CUmemAccessDesc *one = access; one < access + count; one++)
      mapping->access[one->location.type == CU_MEM_LOCATION_TYPE_DEVICE ? one->location.id : HOST_ACCESS] = one->flags;
    if (mprotect((void *)at, mapping->allocation.size, protection_of(mapping))) return CUDA_ERROR_OUT_OF_MEMORY;
  }
  return CUDA_SUCCESS;
}

API(cuMemGetAccess, , 10020, (unsigned long long *flags, const CUmemLocation *location, CUdeviceptr address)) {
  ENTER();
  const struct mapping *mapping = mapping_at(address);
  REQUIRE(flags && location && mapping);
  struct device *device;
  TRY(accessor_at(*location, &device));
  *flags = mapping_access(mapping, device);
  return CUDA_SUCCESS;
}

API(cuMemRetainAllocationHandle, , 11000, (CUmemGenericAllocationHandle * handle, void *address)) {
  ENTER();
  const struct mapping *mapping = mapping_at((CUdeviceptr)address);
  REQUIRE(handle && mapping);
  mapping->memory->references++;
  *handle = mapping->memory->handle;
  return CUDA_SUCCESS;
}
