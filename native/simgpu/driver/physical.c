#include "physical.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#define FIRST_HANDLE 0x51000000ULL
#define LARGEST_HOST_SIZE (1ULL << 40)

/* A handle is a place in this table. The place that was vacated last is filled first, so that a program that keeps a
 * stale handle soon meets somebody else's memory. */
static struct place {
  struct physical *memory;
  size_t next_vacant;
} * places;
static size_t place_count, first_vacant;

/* All memory that is not shared lies in one file, whose ranges are never used twice. */
static int arena = -1;
static off_t arena_size;

struct physical *physical_find(CUmemGenericAllocationHandle handle) {
  struct physical *memory = handle - FIRST_HANDLE < place_count ? places[handle - FIRST_HANDLE].memory : NULL;
  return memory && memory->references ? memory : NULL;
}

static bool add_places(void) {
  size_t count = place_count ? 2 * place_count : 64;
  struct place *grown = reallocarray(places, count, sizeof *places);
  if (!grown) return false;
  for (places = grown; place_count < count; place_count++) places[place_count] = (struct place){NULL, place_count + 1};
  return true;
}

struct physical *physical_adopt(struct physical memory) {
  struct physical *adopted = first_vacant < place_count || add_places() ? malloc(sizeof *adopted) : NULL;
  if (!adopted) return NULL;
  *adopted = memory;
  adopted->handle = FIRST_HANDLE + first_vacant;
  adopted->id = driver_next_id();
  adopted->references = 1;
  places[first_vacant].memory = adopted;
  first_vacant = places[first_vacant].next_vacant;
  return adopted;
}

void physical_erase(const struct physical *memory, size_t offset, size_t size) {
  while (fallocate(memory->file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, memory->offset + (off_t)offset,
                   (off_t)size) != 0 &&
         errno == EINTR)
    continue;
}

size_t physical_next_written(const struct physical *memory, size_t offset) {
  off_t found = lseek(memory->file, memory->offset + (off_t)offset, SEEK_DATA);
  if (found < 0) return errno == ENXIO ? memory->size : offset;
  return (size_t)(found - memory->offset) < memory->size ? (size_t)(found - memory->offset) : memory->size;
}

void physical_end_if_unused(struct physical *memory) {
  if (memory->references || memory->mappings) return;
  if (memory->hold >= 0) {
    close(memory->file);
    close(memory->hold);
  } else {
    physical_erase(memory, 0, memory->size);
    if (memory->device) device_release(memory->device, memory->size);
  }
  places[memory->handle - FIRST_HANDLE] = (struct place){NULL, first_vacant};
  first_vacant = memory->handle - FIRST_HANDLE;
  free(memory);
}

/* The host has one NUMA node. */
static CUresult locate(const CUmemAllocationProp *properties, struct device **device) {
  REQUIRE(properties && properties->type == CU_MEM_ALLOCATION_TYPE_PINNED && !properties->win32HandleMetaData);
  CUmemLocation location = properties->location;
  *device = NULL;
  if (location.type == CU_MEM_LOCATION_TYPE_DEVICE) return device_find(location.id, device);
  REQUIRE(location.type == CU_MEM_LOCATION_TYPE_HOST ? !properties->requestedHandleTypes
                                                     : location.type == CU_MEM_LOCATION_TYPE_HOST_NUMA && !location.id);
  return CUDA_SUCCESS;
}

API(cuMemGetAllocationGranularity, , 10020,
    (size_t * granularity, const CUmemAllocationProp *properties, CUmemAllocationGranularity_flags option)) {
  ENTER();
  REQUIRE(granularity && option <= CU_MEM_ALLOC_GRANULARITY_RECOMMENDED);
  struct device *device;
  TRY(locate(properties, &device));
  *granularity = BLOCK_BYTES;
  return CUDA_SUCCESS;
}

static struct physical *create(struct physical memory) {
  if (arena < 0) arena = memfd_create("simgpu", MFD_CLOEXEC);
  if (arena < 0 || ftruncate(arena, arena_size + (off_t)memory.size) != 0) return NULL;
  memory.file = arena;
  memory.offset = arena_size;
  arena_size += (off_t)memory.size;
  /* Compression is a hint, and the handle's properties say that it was not followed. */
  memory.properties.allocFlags.compressionType = 0;
  return physical_adopt(memory);
}

API(cuMemCreate, , 10020,
    (CUmemGenericAllocationHandle * handle, size_t size, const CUmemAllocationProp *properties,
     unsigned long long flags)) {
  ENTER();
  REQUIRE(handle && size && size % BLOCK_BYTES == 0 && !flags);
  struct device *device;
  TRY(locate(properties, &device));
  if (properties->requestedHandleTypes & ~CU_MEM_HANDLE_TYPE_POSIX_FILE_DESCRIPTOR) return CUDA_ERROR_NOT_SUPPORTED;
  if (!device && size > LARGEST_HOST_SIZE) return CUDA_ERROR_OUT_OF_MEMORY;
  if (device) TRY(device_reserve(device, size));
  const struct physical *memory =
      create((struct physical){.properties = *properties, .device = device, .size = size, .hold = -1});
  if (!memory && device) device_release(device, size);
  if (!memory) return CUDA_ERROR_OUT_OF_MEMORY;
  *handle = memory->handle;
  return CUDA_SUCCESS;
}

API(cuMemRelease, , 10020, (CUmemGenericAllocationHandle handle)) {
  ENTER();
  struct physical *memory = physical_find(handle);
  REQUIRE(memory);
  memory->references--;
  physical_end_if_unused(memory);
  return CUDA_SUCCESS;
}

API(cuMemGetAllocationPropertiesFromHandle, , 10020,
    (CUmemAllocationProp * properties, CUmemGenericAllocationHandle handle)) {
  ENTER();
  const struct physical *memory = physical_find(handle);
  REQUIRE(properties && memory);
  *properties = memory->properties;
  return CUDA_SUCCESS;
}
