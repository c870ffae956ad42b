#include "machine.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "gpu_state.h"

#define DEFAULT_PATH "/run/simgpu/state"
/* Real seconds. The first spares the CPU; the second lets a sleeper notice that its GPU is lost. */
#define SHORTEST_SLEEP 100e-6
#define LONGEST_SLEEP 0.05

static const char FORMAT[sizeof machine->format] = "simgpu state 5";

struct machine *machine;
/* Never closed, since closing any descriptor of the file would give up this process's seat. */
static int state_fd = -1;

const char *machine_path(void) {
  const char *path = getenv("SIMGPU_STATE");
  return path && *path ? path : DEFAULT_PATH;
}

static double real_now(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

double machine_now(void) { return (real_now() - machine->epoch) * machine->speed; }

void machine_sleep_until(double time) {
  double seconds = (time - machine_now()) / machine->speed;
  if (seconds < SHORTEST_SLEEP) seconds = SHORTEST_SLEEP;
  if (seconds > LONGEST_SLEEP) seconds = LONGEST_SLEEP;
  nanosleep(&(struct timespec){.tv_nsec = (long)(seconds * 1e9)}, NULL);
}

uint64_t machine_instances_offset(const struct gpu *gpu) { return gpu->state_offset + gpu_state_space(gpu->memory); }

/* Each GPU has room for the states of any MIG layout, so that a MIG change never has to grow the file. */
static size_t lay_out(struct machine *header) {
  size_t size = sizeof *header;
  for (unsigned i = 0; i < header->gpu_count && header->gpus[i].whole == i; i++) {
    struct gpu *gpu = &header->gpus[i];
    gpu->state_offset = size;
    size = machine_instances_offset(gpu) + gpu_state_space(gpu_total_memory(gpu)) + MAX_INSTANCES * gpu_state_space(0);
  }
  return size;
}

int machine_gpus(struct gpu *gpus[MAX_GPUS]) {
  int count = 0;
  for (unsigned i = 0; i < machine->gpu_count; i++)
    if (!machine->gpus[i].destroyed) gpus[count++] = &machine->gpus[i];
  return count;
}

static int map_state(int fd, size_t size) {
  void *mapped = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
  if (mapped == MAP_FAILED) return errno;
  machine = mapped;
  state_fd = fd;
  return 0;
}

int machine_open(void) {
  if (machine) return 0;
  int fd = open(machine_path(), O_RDWR | O_CLOEXEC);
  if (fd < 0) return errno;
  struct machine header;
  off_t size = lseek(fd, 0, SEEK_END);
  bool valid = pread(fd, &header, sizeof header, 0) == sizeof header && !memcmp(header.format, FORMAT, sizeof FORMAT) &&
               header.gpu_count <= MAX_GPUS && lay_out(&header) == (size_t)size;
  int error = valid ? map_state(fd, (size_t)size) : EPROTO;
  if (error) close(fd);
  return error;
}

static int write_state(int fd, const struct machine *description) {
  struct machine header = *description;
  memcpy(header.format, FORMAT, sizeof FORMAT);
  header.epoch = real_now();
  size_t size = lay_out(&header);
  /* Like a device node, the file is open to every user. */
  if (fchmod(fd, 0666) || ftruncate(fd, (off_t)size)) return errno;
  int error = map_state(fd, size);
  if (error) return error;
  *machine = header;
  for (unsigned i = 0; i < machine->gpu_count; i++) {
    struct gpu *gpu = &machine->gpus[i];
    if (gpu_is_instance(gpu)) continue;
    gpu_state_init(gpu);
    gpu_state_init_instances(gpu);
  }
  return 0;
}

int machine_create(const struct machine *description) {
  char draft[PATH_MAX];
  if (snprintf(draft, sizeof draft, "%s.XXXXXX", machine_path()) >= PATH_MAX) return ENAMETOOLONG;
  int fd = mkostemp(draft, O_CLOEXEC);
  if (fd < 0) return errno;
  int error = write_state(fd, description);
  if (!error && rename(draft, machine_path())) error = errno;
  if (error) unlink(draft);
  return error;
}

static struct flock byte_lock(unsigned byte, short type) {
  return (struct flock){.l_type = type, .l_whence = SEEK_SET, .l_start = byte, .l_len = 1};
}

void machine_lock(unsigned byte, short type) {
  struct flock lock = byte_lock(byte, type);
  while (fcntl(state_fd, F_SETLKW, &lock) != 0 && errno == EINTR) continue;
}

/* Asked as the open file and not as the process, so that the caller's own locks show as held too. */
pid_t machine_lock_holder(unsigned byte) {
  struct flock lock = byte_lock(byte, F_WRLCK);
  if (fcntl(state_fd, F_OFD_GETLK, &lock) != 0) return 0;
  if (lock.l_type == F_UNLCK) return -1;
  return lock.l_pid > 0 ? lock.l_pid : 0;
}

/* A process-owned lock, which fork does not pass on. */
int machine_claim_seat(void) {
  for (unsigned seat = 0; seat < MAX_PROCESSES; seat++) {
    struct flock lock = byte_lock(seat, F_WRLCK);
    if (fcntl(state_fd, F_SETLK, &lock) == 0) return (int)seat;
  }
  return -1;
}

bool machine_seat_is_held(unsigned seat) { return machine_lock_holder(seat) >= 0; }

const char *machine_error(int error) { return error == EPROTO ? "not a state file of this version" : strerror(error); }
