#include "shared_memory.h"

#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <sys/random.h>
#include <unistd.h>

#include "machine.h"

/* The locks are on the state file's folder, since closing a descriptor of the file itself would give up a seat. */
static int open_folder(void) {
  char path[PATH_MAX];
  snprintf(path, sizeof path, "%s", machine_path());
  return open(dirname(path), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
}

static struct flock lock_on(uint64_t id, short type) {
  return (struct flock){.l_type = type, .l_whence = SEEK_SET, .l_start = (off_t)id, .l_len = 1};
}

/* The id is random, because several machines may have their state in one folder. */
int shared_memory_hold(uint64_t *id) {
  if (getrandom(id, sizeof *id, 0) != sizeof *id) return -1;
  *id >>= 2;
  struct flock lock = lock_on(*id, F_RDLCK);
  int hold = open_folder();
  if (hold < 0 || fcntl(hold, F_OFD_SETLK, &lock) == 0) return hold;
  close(hold);
  return -1;
}

bool shared_memory_is_held(uint64_t id) {
  struct flock lock = lock_on(id, F_WRLCK);
  int folder = open_folder();
  if (folder < 0) return true;
  bool held = fcntl(folder, F_OFD_GETLK, &lock) != 0 || lock.l_type != F_UNLCK;
  close(folder);
  return held;
}
