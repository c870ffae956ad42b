/* Virtual memory management. */
#include <fcntl.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "case.h"

#define ROOM (16 * GIB - 300 * MIB)
#define BLOCK BLOCK_BYTES
#define REFUSED(call) IS(call, CUDA_ERROR_INVALID_VALUE)
#define BY_FILE CU_MEM_HANDLE_TYPE_POSIX_FILE_DESCRIPTOR
#define READ CU_MEM_ACCESS_FLAGS_PROT_READ
#define READ_WRITE CU_MEM_ACCESS_FLAGS_PROT_READWRITE

typedef CUmemGenericAllocationHandle Handle;

static const CUmemAllocationProp ON_GPU = {CU_MEM_ALLOCATION_TYPE_PINNED, BY_FILE, {CU_MEM_LOCATION_TYPE_DEVICE, 0}};

static Handle create(size_t size) {
  Handle handle;
  OK(cuMemCreate(&handle, size, &ON_GPU, 0));
  return handle;
}

static CUdeviceptr reserve(size_t size) {
  CUdeviceptr address;
  OK(cuMemAddressReserve(&address, size, 0, 0, 0));
  return address;
}

static CUresult allow(CUdeviceptr address, size_t size, CUmemAccess_flags flags) {
  return cuMemSetAccess(address, size, &(CUmemAccessDesc){ON_GPU.location, flags}, 1);
}

static CUdeviceptr map_at(CUdeviceptr address, size_t size, Handle handle) {
  OK(cuMemMap(address, size, 0, handle, 0));
  OK(allow(address, size, READ_WRITE));
  return address;
}

static CUdeviceptr map(size_t size, Handle handle) { return map_at(reserve(size), size, handle); }

static CUresult write_word(CUdeviceptr address, uint64_t word) { return cuMemcpyHtoD_v2(address, &word, sizeof word); }

static void expect_fault(void) {
  IS(cuCtxSynchronize(), CUDA_ERROR_ILLEGAL_ADDRESS);
  OK(cuDevicePrimaryCtxReset_v2(0));
  open_gpu();
}

CASE(a_mapping_allows_only_the_access_that_it_was_given) {
  open_gpu();
  CUdeviceptr address = reserve(BLOCK);
  uint64_t word;
  unsigned long long flags;
  REFUSED(cuMemcpy((CUdeviceptr)&word, address, sizeof word));
  REFUSED(allow(address, BLOCK, READ));
  OK(cuMemMap(address, BLOCK, 0, create(BLOCK), 0));
  REFUSED(cuMemcpyDtoH_v2(&word, address, sizeof word));
  OK(allow(address, BLOCK, READ));
  OK(cuMemGetAccess(&flags, &ON_GPU.location, address + 1));
  IS(flags, READ);
  IS(read_word(address), 0);
  REFUSED(write_word(address, 1));
  REFUSED(cuMemsetD8_v2(address, 1, 1));
  OK(sweep(address, 1, 1, NULL));
  expect_fault();
  OK(allow(address, BLOCK, READ_WRITE));
  OK(sweep(address, 1, 7, NULL));
  IS(read_word(address), 7);
}

CASE(work_spans_adjacent_mappings_and_only_whole_ones_unmap) {
  open_gpu();
  CUdeviceptr address = reserve(5 * BLOCK), start;
  Handle large = create(2 * BLOCK);
  size_t size;
  map_at(address, 2 * BLOCK, large);
  map_at(address + 2 * BLOCK, BLOCK, create(BLOCK));
  REFUSED(cuMemMap(address + BLOCK, BLOCK, 0, large, 0));
  REFUSED(cuMemMap(address + 4 * BLOCK, 2 * BLOCK, 0, large, 0));
  IS(cuMemMap(address + 4 * BLOCK, BLOCK, BLOCK, large, 0), CUDA_ERROR_NOT_SUPPORTED);
  OK(sweep(address, 3, 5, NULL));
  OK(write_word(address + 2 * BLOCK - 4, 1ULL << 32));
  IS(read_word(address + 2 * BLOCK), 1);
  REFUSED(write_word(address + 3 * BLOCK - 4, 1));
  OK(cuMemGetAddressRange_v2(&start, &size, address + BLOCK));
  IS(start == address && size == 2 * BLOCK, 1);
  REFUSED(cuMemFree_v2(address));
  REFUSED(cuMemUnmap(address, BLOCK));
  REFUSED(cuMemUnmap(address + BLOCK, 2 * BLOCK));
  REFUSED(cuMemUnmap(address, 4 * BLOCK));
  REFUSED(cuMemAddressFree(address, 5 * BLOCK));
  OK(cuMemUnmap(address, 3 * BLOCK));
  IS(cuMemGetAddressRange_v2(&start, &size, address), CUDA_ERROR_NOT_FOUND);
  REFUSED(cuMemAddressFree(address, BLOCK));
  OK(cuMemAddressFree(address, 5 * BLOCK));
}

CASE(memory_lasts_until_it_is_released_and_unmapped_and_then_loses_its_contents) {
  open_gpu();
  Handle handle = create(GIB), retained;
  CUdeviceptr first = map(GIB, handle), second = map(BLOCK, handle);
  OK(write_word(first, 7));
  OK(cuMemRelease(handle));
  REFUSED(cuMemRelease(handle));
  OK(cuMemUnmap(first, GIB));
  REFUSED(cuMemMap(first, GIB, 0, handle, 0));
  IS(read_word(second), 7);
  OK(cuMemRetainAllocationHandle(&retained, (void *)(second + 9)));
  IS(retained, handle);
  OK(cuMemUnmap(second, BLOCK));
  IS(free_memory(), ROOM - GIB);
  OK(cuMemRelease(retained));
  IS(free_memory(), ROOM);
  IS(create(GIB), handle);
  IS(read_word(map_at(first, GIB, handle)), 0);
}

CASE(unmapping_does_not_wait_so_queued_work_and_graphs_fault) {
  open_gpu();
  Handle handle = create(BLOCK);
  CUdeviceptr address = map(BLOCK, handle);
  CUstream stream = new_stream(0);
  CUgraph graph;
  CUgraphExec executable;
  sem_t gate;
  OK(cuStreamBeginCapture_v2(stream, CU_STREAM_CAPTURE_MODE_GLOBAL));
  OK(cuMemsetD8Async(address, 1, 1, stream));
  OK(cuStreamEndCapture(stream, &graph));
  OK(cuGraphInstantiateWithFlags(&executable, graph, 0));
  hold(stream, &gate);
  OK(sweep(address, 1, 1, stream));
  OK(cuMemUnmap(address, BLOCK));
  sem_post(&gate);
  expect_fault();
  OK(cuGraphLaunch(executable, NULL));
  expect_fault();
  map_at(address, BLOCK, handle);
  OK(cuGraphLaunch(executable, NULL));
  IS(read_word(address), 1);
}

CASE(any_kernel_faults_on_an_unmapped_argument_but_not_on_a_stale_word) {
  open_gpu();
  CUdeviceptr mapped = map_at(reserve(4 * BLOCK), BLOCK, create(BLOCK)), end = mapped + BLOCK, gone = end + BLOCK;
  CUmodule module;
  CUfunction kernel;
  OK(cuModuleLoadData(&module, ".version 8.0 .entry k(.param .u64 a, .param .u64 b, .param .align 8 .b8 c[16]) {}"));
  OK(cuModuleGetFunction(&kernel, module, "k"));
  CUdeviceptr stale[] = {gone, gone};
  OK(cuLaunchKernel(kernel, 1, 1, 1, 1, 1, 1, 0, NULL, (void *[]){&mapped, &end, stale}, NULL));
  OK(cuCtxSynchronize());
  OK(cuLaunchKernel(kernel, 1, 1, 1, 1, 1, 1, 0, NULL, (void *[]){&mapped, &gone, stale}, NULL));
  expect_fault();
}

CASE(host_memory_takes_no_room_on_the_gpu) {
  open_gpu();
  CUmemAllocationProp on_host = {CU_MEM_ALLOCATION_TYPE_PINNED, BY_FILE, {CU_MEM_LOCATION_TYPE_HOST}};
  Handle handle;
  int descriptor;
  REFUSED(cuMemCreate(&handle, GIB, &on_host, 0));
  on_host.requestedHandleTypes = 0;
  OK(cuMemCreate(&handle, GIB, &on_host, 0));
  REFUSED(cuMemExportToShareableHandle(&descriptor, handle, BY_FILE, 0));
  IS(free_memory(), ROOM);
  CUdeviceptr address = map(GIB, handle);
  OK(cuMemSetAccess(address, GIB, &(CUmemAccessDesc){on_host.location, READ_WRITE}, 1));
  OK(write_word(address, 7));
  IS(*(uint64_t *)address, 7);
}

CASE(pointer_attributes_tell_the_reserved_range_from_the_mapping) {
  open_gpu();
  CUdeviceptr range = reserve(4 * BLOCK), address = map_at(range + BLOCK, BLOCK, create(BLOCK)), start, base;
  unsigned type, mapped;
  CUpointer_attribute asked[] = {CU_POINTER_ATTRIBUTE_RANGE_START_ADDR, CU_POINTER_ATTRIBUTE_MAPPING_BASE_ADDR,
                                 CU_POINTER_ATTRIBUTE_MEMORY_TYPE, CU_POINTER_ATTRIBUTE_MAPPED};
  void *answers[] = {&start, &base, &type, &mapped};
  OK(cuPointerGetAttributes(4, asked, answers, address + 8));
  IS(start == range && base == address && type == CU_MEMORYTYPE_DEVICE && mapped, 1);
  OK(cuPointerGetAttributes(4, asked, answers, range + 8));
  IS(start == range && !base && !type && !mapped, 1);
  REFUSED(cuPointerGetAttribute(&type, CU_POINTER_ATTRIBUTE_MEMORY_TYPE, range));
}

CASE(thousands_of_handles_take_no_descriptors) {
  open_gpu();
  CUdeviceptr address = reserve(4000 * BLOCK);
  map_at(address, BLOCK, create(BLOCK));
  int lowest_unused = dup(0);
  close(lowest_unused);
  for (size_t i = 1; i < 4000; i++) map_at(address + i * BLOCK, BLOCK, create(BLOCK));
  IS(dup(0), lowest_unused);
}

static size_t resident_bytes(void *start, size_t size) {
  size_t page = (size_t)getpagesize(), bytes = 0;
  unsigned char *pages = malloc(size / page);
  OK(mincore(start, size, pages));
  for (size_t i = 0; i < size / page; i++) bytes += pages[i] & 1 ? page : 0;
  free(pages);
  return bytes;
}

CASE(copies_keep_unwritten_pages_sparse_and_still_overwrite) {
  open_gpu();
  size_t size = 64 * MIB, page = (size_t)getpagesize();
  CUdeviceptr from = map(size, create(size)), to = map(size, create(size));
  char *host = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  madvise(host, size, MADV_NOHUGEPAGE);
  OK(write_word(from + 5 * MIB, 7));
  OK(write_word(to + 9 * MIB, 8));
  host[MIB] = 9;
  OK(cuMemcpyDtoH_v2(host, from, size));
  IS(host[MIB], 0);
  OK(cuMemcpyHtoD_v2(to, host, size));
  IS(resident_bytes((void *)from, size), page);
  IS(resident_bytes((void *)to, size), page);
  IS(read_word(to + 5 * MIB), 7);
  IS(read_word(to + 9 * MIB), 0);
  /* Linux counts a page that was only read as resident, so the host's pages are told by its own account of them. */
  FILE *areas = fopen("/proc/self/smaps", "r");
  size_t start = 0, end = 0, kibibytes = SIZE_MAX, a, b;
  for (char line[512]; fgets(line, sizeof line, areas);) {
    if (sscanf(line, "%zx-%zx", &a, &b) == 2) start = a, end = b;
    if (start <= (size_t)host && (size_t)host < end) sscanf(line, "Rss: %zu", &kibibytes);
  }
  fclose(areas);
  IS(kibibytes < 1024, 1);
}

CASE(a_copy_reads_the_pages_of_a_file_that_were_never_touched) {
  open_gpu();
  int file = memfd_create("weights", 0);
  OK(ftruncate(file, BLOCK));
  IS(pwrite(file, &(uint64_t){7}, 8, MIB), 8);
  CUdeviceptr address = map(BLOCK, create(BLOCK));
  OK(cuMemcpyHtoD_v2(address + 8, mmap(NULL, BLOCK, PROT_READ, MAP_PRIVATE, file, 0), BLOCK - 8));
  IS(read_word(address + 8 + MIB), 7);
}

static int pass_descriptor(int socket, int descriptor) {
  _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof descriptor)] = {0};
  struct msghdr message = {.msg_iov = &(struct iovec){(char[1]){0}, 1},
                           .msg_iovlen = 1,
                           .msg_control = control,
                           .msg_controllen = sizeof control};
  struct cmsghdr *rights = CMSG_FIRSTHDR(&message);
  *rights = (struct cmsghdr){CMSG_LEN(sizeof descriptor), SOL_SOCKET, SCM_RIGHTS};
  memcpy(CMSG_DATA(rights), &descriptor, sizeof descriptor);
  IS(descriptor < 0 ? recvmsg(socket, &message, 0) : sendmsg(socket, &message, 0), 1);
  memcpy(&descriptor, CMSG_DATA(rights), sizeof descriptor);
  return descriptor;
}

static void export_and_be_killed(int socket) {
  open_gpu();
  Handle handle = create(GIB);
  CUdeviceptr address = map(GIB, handle);
  int descriptor;
  create(GIB);
  OK(write_word(address + BLOCK, 7));
  OK(cuMemExportToShareableHandle(&descriptor, handle, BY_FILE, 0));
  pass_descriptor(socket, descriptor);
  IS(read(socket, &(char){0}, 1), 1);
  OK(write_word(address, read_word(address) + 1));
  raise(SIGKILL);
}

CASE(exported_memory_is_shared_and_stays_on_the_gpu_while_anybody_holds_it) {
  int ends[2];
  OK(socketpair(AF_UNIX, SOCK_STREAM, 0, ends));
  if (fork() == 0) export_and_be_killed(ends[1]);
  close(ends[1]);
  open_gpu();
  int descriptor = pass_descriptor(ends[0], -1);
  Handle handle;
  REFUSED(cuMemImportFromShareableHandle(&handle, (void *)(intptr_t)ends[0], BY_FILE));
  OK(cuMemImportFromShareableHandle(&handle, (void *)(intptr_t)descriptor, BY_FILE));
  CUdeviceptr address = map(GIB, handle);
  IS(free_memory(), ROOM - 300 * MIB - 2 * GIB);
  IS(read_word(address + BLOCK), 7);
  OK(write_word(address, 41));
  IS(write(ends[0], "", 1), 1);
  wait(NULL);
  IS(read_word(address), 42);
  OK(cuMemUnmap(address, GIB));
  OK(cuMemRelease(handle));
  IS(free_memory(), ROOM - GIB);
  OK(cuMemImportFromShareableHandle(&handle, (void *)(intptr_t)descriptor, BY_FILE));
  close(descriptor);
  IS(free_memory(), ROOM - GIB);
  OK(cuMemRelease(handle));
  IS(free_memory(), ROOM);
}
