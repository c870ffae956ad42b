/* Memory that has an address. All of it is this process's own, mapped sparsely; the GPU only keeps the accounts. */
#pragma once

#include "driver.h"

enum memory_kind { MEMORY_DEVICE, MEMORY_MANAGED, MEMORY_HOST, MEMORY_MAPPED };

struct allocation {
  struct handle handle;
  enum memory_kind kind;
  CUdeviceptr address;
  size_t size;
  /* For managed memory, the device that used it last. For a mapping of host memory, NULL. */
  struct device *device;
  bool free_is_queued;
  /* The pool of a stream-ordered allocation. */
  CUmemoryPool pool;
  /* Set once the memory is shared by an IPC handle. */
  struct ipc_memory *ipc;
  /* The application's own memory, from cuMemHostRegister. */
  bool registered;
};

CUresult allocation_create(CUdeviceptr *address, size_t size, enum memory_kind kind, struct device *device,
                           CUcontext context);
/* The same from memory that the pool has already. */
CUresult allocation_create_in_pool(CUdeviceptr *address, size_t size, enum memory_kind kind, struct device *device,
                                   CUmemoryPool pool);
/* The allocation that holds all of these bytes, or NULL. */
struct allocation *allocation_holding(CUdeviceptr address, size_t size);
/* The allocation that a free of this address means, which is never a mapping or another process's memory. */
struct allocation *allocation_starting_at(CUdeviceptr address);
/* Any one allocation that has some of these bytes, or NULL. */
struct allocation *allocation_overlapping(CUdeviceptr address, size_t size);
/* These two let the searches above find a mapping, and stop them. */
bool allocation_enlist(struct allocation *allocation);
void allocation_delist(struct allocation *allocation);
bool allocation_is_on_host(const struct allocation *allocation);
/* Takes managed memory off any other GPU. */
void allocation_move_to(struct allocation *allocation, struct device *device);
void allocation_send_to_host(struct allocation *allocation, CUdeviceptr address, size_t size);

struct block_range blocks_covering(CUdeviceptr address, size_t size);
/* What `size` unswappable bytes take of a GPU. */
uint64_t footprint_of(uint64_t size);
