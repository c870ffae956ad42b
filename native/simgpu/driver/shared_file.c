#include "shared_file.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

CUresult shared_file_create(struct ticket *ticket, enum ticket_kind kind, size_t size) {
  int file = memfd_create("simgpu", MFD_CLOEXEC);
  struct stat status;
  if (file < 0) return CUDA_ERROR_OUT_OF_MEMORY;
  if (ftruncate(file, (off_t)size) != 0 || fstat(file, &status) != 0) {
    close(file);
    return CUDA_ERROR_OUT_OF_MEMORY;
  }
  *ticket = (struct ticket){.kind = kind, .owner = getpid(), .file = file, .inode = status.st_ino, .size = size};
  return CUDA_SUCCESS;
}

CUresult shared_file_open(const struct ticket *ticket, enum ticket_kind kind, int *file) {
  REQUIRE(ticket->kind == kind);
  if (ticket->owner == getpid()) return CUDA_ERROR_INVALID_CONTEXT;
  char path[64];
  struct stat status;
  snprintf(path, sizeof path, "/proc/%d/fd/%d", ticket->owner, ticket->file);
  if (stat(path, &status) != 0 || status.st_ino != ticket->inode) return CUDA_ERROR_INVALID_HANDLE;
  *file = open(path, O_RDWR | O_CLOEXEC);
  return *file < 0 ? CUDA_ERROR_MAP_FAILED : CUDA_SUCCESS;
}
