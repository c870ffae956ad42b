// handover LOCK_SOCKET ECHO_SOCKET GPU TENANTS WAITERS ROUNDS
// Passes the lock round the tenants, of whom WAITERS wait at any time. Each round prints the nanoseconds from a release
// to the next grant, and then those of one echo. With no rounds, it stays connected until its input ends.
#include <poll.h>
#include <stdbool.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

#include "timing.h"

#define MAX_TENANTS 256
// Keeps one user's tenants within the daemon's rate limit. Both servers are asleep when their message comes.
#define REST_US 2000

typedef struct {
  int fd;
  FILE *input;
  unsigned long turn; // 0 without the lock
} Peer;

static void dial(int fd, const char *path) {
  struct sockaddr_un address = {.sun_family = AF_UNIX};
  snprintf(address.sun_path, sizeof address.sun_path, "%s", path);
  REQUIRE(connect(fd, (struct sockaddr *)&address, sizeof address) == 0);
}

static Peer new_peer(void) {
  int fd = socket(AF_UNIX, SOCK_STREAM, 0);
  REQUIRE(setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){.tv_sec = 20}, sizeof(struct timeval)) == 0);
  return (Peer){fd, fdopen(fd, "r"), 0};
}

static void await(Peer *peer, const char *verb) {
  char line[512];
  do {
    REQUIRE(fgets(line, sizeof line, peer->input));
    sscanf(line, "grant turn=%lu", &peer->turn);
  } while (strncmp(line, verb, strlen(verb)) != 0);
}

// A tenant is the process that connected, so a child does that, on a socket that we share with it.
static Peer new_tenant(const char *path, const char *gpu) {
  Peer tenant = new_peer();
  pid_t child = fork();
  if (child == 0) {
    dial(tenant.fd, path);
    dprintf(tenant.fd, "hello version=1\nreport gpu=%s managed=%lu fixed=0 contexts=1\n", gpu, 12UL << 30);
    await(&tenant, "welcome");
    _exit(0);
  }
  int status;
  REQUIRE(waitpid(child, &status, 0) == child && status == 0);
  return tenant;
}

static void ask(Peer *tenant) {
  dprintf(tenant->fd, "acquire\nping\n");
  await(tenant, "pong");
  REQUIRE(!tenant->turn);
}

// From a release on one connection to a line that begins with `verb` on any of the others, which is returned.
static Peer *time_release(Peer *from, Peer *peers, struct pollfd *fds, int count, const char *verb) {
  usleep(REST_US);
  double start = now_ns();
  dprintf(from->fd, "release turn=%lu\n", from->turn);
  REQUIRE(poll(fds, count, 20000) > 0);
  while (!fds->revents) fds++, peers++;
  await(peers, verb);
  printf("%f\n", now_ns() - start);
  from->turn = 0;
  return peers;
}

int main(int count, char **arguments) {
  REQUIRE(count == 7);
  int tenant_count = atoi(arguments[4]), waiter_count = atoi(arguments[5]), rounds = atoi(arguments[6]);
  REQUIRE(waiter_count < tenant_count && tenant_count <= MAX_TENANTS);
  // The holder, then the waiters, then the idle ones, longest idle first.
  static Peer tenants[MAX_TENANTS];
  for (int i = 0; i < tenant_count; i++) tenants[i] = new_tenant(arguments[1], arguments[3]);
  if (!rounds) return puts("connected"), fflush(stdout), getchar(), 0;

  Peer echo = new_peer(), *waiters = tenants + 1;
  dial(echo.fd, arguments[2]);
  dprintf(tenants->fd, "acquire\n");
  await(tenants, "grant");
  for (int i = 0; i < waiter_count - 1; i++) usleep(REST_US), ask(&waiters[i]);
  while (rounds--) {
    ask(&waiters[waiter_count - 1]);
    struct pollfd fds[MAX_TENANTS];
    for (int i = 0; i < waiter_count; i++) fds[i] = (struct pollfd){.fd = waiters[i].fd, .events = POLLIN};
    Peer *next = time_release(tenants, waiters, fds, waiter_count, "grant"), previous = tenants[0];
    tenants[0] = *next;
    memmove(next, next + 1, (size_t)(tenants + tenant_count - 1 - next) * sizeof *next);
    tenants[tenant_count - 1] = previous;
    time_release(&echo, &echo, &(struct pollfd){.fd = echo.fd, .events = POLLIN}, 1, "release");
  }
  return 0;
}
