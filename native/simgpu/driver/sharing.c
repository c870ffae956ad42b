/* Exporting and importing physical memory. The exported descriptor is a socket in which one message waits for ever. It
 * carries the memory's file and its hold on the GPU, so both last as long as any copy of the descriptor does. */
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

#include "machine/holdings.h"
#include "machine/shared_memory.h"
#include "mapping.h"

static const char FORMAT[] = "simgpu memory";

struct description {
  char format[sizeof FORMAT];
  unsigned gpu;
  size_t size;
  CUmemAllocationProp properties;
};

struct descriptors {
  int file, hold;
};

struct message {
  struct description description;
  struct iovec body;
  _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(struct descriptors))];
};

static struct msghdr header_of(struct message *message) {
  message->body = (struct iovec){&message->description, sizeof message->description};
  return (struct msghdr){.msg_iov = &message->body,
                         .msg_iovlen = 1,
                         .msg_control = message->control,
                         .msg_controllen = sizeof message->control};
}

static bool copy_written_pages(const struct physical *memory, int file) {
  char page[4096];
  for (size_t at = 0; (at = physical_next_written(memory, at)) < memory->size; at += sizeof page)
    if (pread(memory->file, page, sizeof page, memory->offset + (off_t)at) != sizeof page ||
        pwrite(file, page, sizeof page, (off_t)at) != sizeof page)
      return false;
  return true;
}

/* Moves the memory to a file of its own, and off this process's account. */
static CUresult make_shared(struct physical *memory) {
  struct shared_memory shared = {.bytes = memory->size};
  int hold = shared_memory_hold(&shared.id), file = memfd_create("simgpu", MFD_CLOEXEC);
  struct device *device = memory->device;
  bool moved = hold >= 0 && file >= 0 && ftruncate(file, (off_t)memory->size) == 0 &&
               copy_written_pages(memory, file) &&
               (!device || holdings_share(device->gpu, driver_seat, &device->holding, shared));
  if (!moved) {
    if (hold >= 0) close(hold);
    if (file >= 0) close(file);
    return CUDA_ERROR_OUT_OF_MEMORY;
  }
  struct physical before = *memory;
  memory->file = file;
  memory->offset = 0;
  memory->hold = hold;
  mappings_follow(memory);
  physical_erase(&before, 0, before.size);
  return CUDA_SUCCESS;
}

static CUresult pack(const struct physical *memory, int *exported) {
  struct message message = {.description = {.gpu = memory->device ? gpu_index(memory->device->gpu) : 0,
                                            .size = memory->size,
                                            .properties = memory->properties}};
  memcpy(message.description.format, FORMAT, sizeof FORMAT);
  struct msghdr header = header_of(&message);
  struct cmsghdr *rights = CMSG_FIRSTHDR(&header);
  struct descriptors carried = {memory->file, memory->hold};
  *rights = (struct cmsghdr){.cmsg_len = CMSG_LEN(sizeof carried), .cmsg_level = SOL_SOCKET, .cmsg_type = SCM_RIGHTS};
  memcpy(CMSG_DATA(rights), &carried, sizeof carried);
  int ends[2];
  if (socketpair(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0, ends) != 0) return CUDA_ERROR_OUT_OF_MEMORY;
  bool sent = sendmsg(ends[0], &header, 0) >= 0;
  close(ends[0]);
  if (!sent) {
    close(ends[1]);
    return CUDA_ERROR_OUT_OF_MEMORY;
  }
  *exported = ends[1];
  return CUDA_SUCCESS;
}

API(cuMemExportToShareableHandle, , 10020,
    (void *shareable, CUmemGenericAllocationHandle handle, CUmemAllocationHandleType type, unsigned long long flags)) {
  ENTER();
  struct physical *memory = physical_find(handle);
  REQUIRE(shareable && memory && !flags);
  REQUIRE(type == CU_MEM_HANDLE_TYPE_POSIX_FILE_DESCRIPTOR && memory->properties.requestedHandleTypes & type);
  if (memory->hold < 0) TRY(make_shared(memory));
  return pack(memory, shareable);
}

/* The GPU may have another ordinal in this process, or none. */
static CUresult find_device(unsigned gpu, struct device **device) {
  for (CUdevice ordinal = 0; device_find(ordinal, device) == CUDA_SUCCESS; ordinal++)
    if (gpu_index((*device)->gpu) == gpu) return CUDA_SUCCESS;
  return CUDA_ERROR_NOT_SUPPORTED;
}

static CUresult adopt(const struct description *description, struct descriptors carried,
                      CUmemGenericAllocationHandle *handle) {
  REQUIRE(memcmp(description->format, FORMAT, sizeof FORMAT) == 0);
  struct physical memory = {
      .properties = description->properties, .size = description->size, .file = carried.file, .hold = carried.hold};
  if (memory.properties.location.type == CU_MEM_LOCATION_TYPE_DEVICE) {
    TRY(find_device(description->gpu, &memory.device));
    memory.properties.location.id = memory.device->ordinal;
  }
  const struct physical *adopted = physical_adopt(memory);
  if (!adopted) return CUDA_ERROR_OUT_OF_MEMORY;
  *handle = adopted->handle;
  return CUDA_SUCCESS;
}

API(cuMemImportFromShareableHandle, , 10020,
    (CUmemGenericAllocationHandle * handle, void *shareable, CUmemAllocationHandleType type)) {
  ENTER();
  REQUIRE(handle && type);
  if (type != CU_MEM_HANDLE_TYPE_POSIX_FILE_DESCRIPTOR) return CUDA_ERROR_NOT_SUPPORTED;
  struct message message = {0};
  struct msghdr header = header_of(&message);
  REQUIRE(recvmsg((int)(intptr_t)shareable, &header, MSG_PEEK | MSG_DONTWAIT | MSG_CMSG_CLOEXEC) >= 0);
  struct cmsghdr *rights = CMSG_FIRSTHDR(&header);
  struct descriptors carried;
  REQUIRE(rights && rights->cmsg_type == SCM_RIGHTS && rights->cmsg_len == CMSG_LEN(sizeof carried));
  memcpy(&carried, CMSG_DATA(rights), sizeof carried);
  CUresult result = adopt(&message.description, carried, handle);
  if (result) {
    close(carried.file);
    close(carried.hold);
  }
  return result;
}
