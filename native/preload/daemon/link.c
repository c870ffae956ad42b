#include "daemon/link.h"

#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/un.h>
#include <unistd.h>

#include "system/log.h"
#include "system/monitor.h"

#define MAX_LINE 512
#define QUEUE_WAIT_US 500000

static int fd = -1;
static struct stat identity;
static bool broken;
static char inbox[MAX_LINE], outbox[32 * MAX_LINE];
static size_t received, queued;

// glibc exports fstat only from 2.33 on.
static bool identify(struct stat *status) { return syscall(SYS_fstat, fd, status) == 0; }

// Applications close descriptors that they never opened, and the number may since have gone to a file of theirs.
static bool still_ours(void) {
  struct stat status = {0};
  return fd >= 0 && identify(&status) && status.st_dev == identity.st_dev && status.st_ino == identity.st_ino;
}

// In a process without standard streams, a socket among 0 to 2 would receive whatever the application prints.
int link_new_socket(int flags) {
  int low = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | flags, 0);
  if (low < 0 || low > STDERR_FILENO) return low;
  int high = fcntl(low, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
  close(low);
  return high;
}

// Waits while the daemon's queue of connections is full. Merely trying now and then would lose to a flood.
static int connect_to(const struct sockaddr_un *address) {
  struct timeval timeout = {.tv_usec = QUEUE_WAIT_US};
  int own = fd;
  if (setsockopt(own, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof timeout)) return errno;
  monitor_leave();
  int error = connect(own, (const struct sockaddr *)address, sizeof *address) ? errno : 0;
  monitor_enter();
  return error;
}

int link_open(const char *path) {
  struct sockaddr_un address = {.sun_family = AF_UNIX};
  if (strlen(path) >= sizeof address.sun_path) return ENAMETOOLONG;
  strcpy(address.sun_path, path);
  if ((fd = link_new_socket(0)) < 0) return errno;
  int error = identify(&identity) ? connect_to(&address) : errno;
  if (error) link_close();
  return error;
}

void link_close(void) {
  if (still_ours()) close(fd);
  fd = -1;
  broken = false;
  received = queued = 0;
}

bool link_is_open(void) { return fd >= 0; }
bool link_congested(void) { return queued > 0; }
struct pollfd link_poll_request(void) {
  return (struct pollfd){.fd = fd, .events = queued ? POLLIN | POLLOUT : POLLIN};
}

static void flush(void) {
  if (!still_ours()) broken = true;
  if (broken || !queued) return;
  ssize_t sent = send(fd, outbox, queued, MSG_NOSIGNAL | MSG_DONTWAIT);
  if (sent < 0) {
    broken = errno != EAGAIN && errno != EINTR;
    return;
  }
  queued -= (size_t)sent;
  memmove(outbox, outbox + sent, queued);
}

void link_send(const char *format, ...) {
  if (sizeof outbox - queued < MAX_LINE) broken = true;
  if (broken) return;
  char *line = outbox + queued;
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(line, MAX_LINE, format, arguments);
  va_end(arguments);
  log_debug("sent %s", line);
  queued += strlen(line);
  outbox[queued++] = '\n';
  flush();
}

bool link_pump(void (*on_line)(const char *line)) {
  flush();
  if (broken) return false;
  ssize_t count = recv(fd, inbox + received, sizeof inbox - received, MSG_DONTWAIT);
  if (count < 0) return errno == EAGAIN || errno == EINTR;
  received += (size_t)count;
  for (char *end; (end = memchr(inbox, '\n', received));) {
    *end++ = '\0';
    log_debug("received %s", inbox);
    on_line(inbox);
    received -= (size_t)(end - inbox);
    memmove(inbox, end, received);
  }
  return count > 0 && received < sizeof inbox;
}
