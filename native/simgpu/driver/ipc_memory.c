#include "ipc_memory.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "blank_pages.h"
#include "queue.h"

_Static_assert(sizeof(struct ticket) <= sizeof(CUipcMemHandle), "a ticket must fit in a handle");

struct opened {
  struct allocation allocation;
  struct ipc_memory memory;
  struct opened *next;
};

static struct opened *all_opened;

bool ipc_can_export(const struct allocation *allocation) {
  return allocation->kind == MEMORY_DEVICE && allocation->handle.context && !allocation->pool &&
         !(allocation->ipc && allocation->ipc->opens);
}

static bool move_to_file(const struct allocation *allocation, int file) {
  char *start = (char *)allocation->address;
  for (size_t at = 0; at < allocation->size;) {
    struct run run = private_run_at(allocation->address + at, allocation->size - at);
    ssize_t done = run.blank ? (ssize_t)run.size : pwrite(file, start + at, run.size, (off_t)at);
    if (done <= 0) return false;
    at += (size_t)done;
  }
  return mmap(start, allocation->size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, file, 0) == start &&
         madvise(start, allocation->size, MADV_DONTFORK) == 0;
}

static CUresult share(struct allocation *allocation) {
  struct ticket ticket;
  TRY(shared_file_create(&ticket, TICKET_MEMORY, allocation->size));
  ticket.gpu = gpu_index(allocation->device->gpu);
  struct ipc_memory *memory = malloc(sizeof *memory);
  if (!memory || !move_to_file(allocation, ticket.file)) {
    free(memory);
    close(ticket.file);
    return CUDA_ERROR_OUT_OF_MEMORY;
  }
  *memory = (struct ipc_memory){.ticket = ticket, .file = ticket.file};
  allocation->ipc = memory;
  return CUDA_SUCCESS;
}

/* An address inside an allocation stands for all of it. */
API(cuIpcGetMemHandle, , 4010, (CUipcMemHandle * handle, CUdeviceptr address)) {
  ENTER_CONTEXT();
  struct allocation *allocation = allocation_holding(address, 1);
  REQUIRE(handle && allocation && ipc_can_export(allocation));
  if (!allocation->ipc) TRY(share(allocation));
  *handle = (CUipcMemHandle){0};
  memcpy(handle, &allocation->ipc->ticket, sizeof(struct ticket));
  return CUDA_SUCCESS;
}

static void dispose(void *object) {
  struct opened *opened = object, **link = &all_opened;
  while (*link != opened) link = &(*link)->next;
  *link = opened->next;
  allocation_delist(&opened->allocation);
  munmap((void *)opened->allocation.address, opened->allocation.size);
  close(opened->memory.file);
  free(opened);
}

/* The memory stays on its owner's account. */
static CUresult map_file(CUdeviceptr *address, struct ticket ticket, int file, CUcontext context) {
  void *start = mmap(NULL, ticket.size, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
  struct opened *opened =
      start != MAP_FAILED ? handle_create(sizeof *opened, HANDLE_ALLOCATION, context, dispose) : NULL;
  if (!opened) {
    if (start != MAP_FAILED) munmap(start, ticket.size);
    close(file);
    return CUDA_ERROR_MAP_FAILED;
  }
  madvise(start, ticket.size, MADV_DONTFORK);
  opened->memory = (struct ipc_memory){ticket, file, 1};
  opened->allocation = (struct allocation){.handle = opened->allocation.handle,
                                           .kind = MEMORY_DEVICE,
                                           .address = (CUdeviceptr)start,
                                           .size = ticket.size,
                                           .device = context->device,
                                           .ipc = &opened->memory};
  opened->next = all_opened;
  all_opened = opened;
  if (!allocation_enlist(&opened->allocation)) {
    handle_destroy(opened, HANDLE_ALLOCATION);
    return CUDA_ERROR_MAP_FAILED;
  }
  *address = (CUdeviceptr)start;
  return CUDA_SUCCESS;
}

static CUresult open_memory(CUdeviceptr *address, const CUipcMemHandle *handle, unsigned flags) {
  ENTER_CONTEXT();
  struct ticket ticket;
  memcpy(&ticket, handle, sizeof ticket);
  REQUIRE(address && flags == CU_IPC_MEM_LAZY_ENABLE_PEER_ACCESS && ticket.kind == TICKET_MEMORY);
  /* No two GPUs here are peers. */
  if (ticket.gpu != gpu_index(context->device->gpu)) return CUDA_ERROR_PEER_ACCESS_UNSUPPORTED;
  for (struct opened *opened = all_opened; opened; opened = opened->next) {
    if (opened->memory.ticket.inode != ticket.inode) continue;
    if (opened->allocation.handle.context != context) return CUDA_ERROR_MAP_FAILED;
    opened->memory.opens++;
    *address = opened->allocation.address;
    return CUDA_SUCCESS;
  }
  int file;
  TRY(shared_file_open(&ticket, TICKET_MEMORY, &file));
  return map_file(address, ticket, file, context);
}

API(cuIpcOpenMemHandle, _v2, 11000, (CUdeviceptr * address, CUipcMemHandle handle, unsigned flags)) {
  return open_memory(address, &handle, flags);
}

API(cuIpcCloseMemHandle, , 4010, (CUdeviceptr address)) {
  ENTER_CONTEXT();
  TRY(fence_wait(context_fence(context)));
  struct allocation *allocation = allocation_holding(address, 1);
  REQUIRE(allocation && allocation->address == address && allocation->ipc && allocation->ipc->opens);
  return --allocation->ipc->opens ? CUDA_SUCCESS : handle_destroy(allocation, HANDLE_ALLOCATION);
}
