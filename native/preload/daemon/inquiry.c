#include "daemon/inquiry.h"

#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "daemon/link.h"
#include "system/config.h"
#include "system/monitor.h"
#include "system/numbers.h"

#define PATIENCE_MS 2000

typedef struct {
  int fd;
  uint64_t deadline;
  char text[1024]; // a question, and then its answers
} Inquiry;

// Sends the text, which ends with a ping, and replaces it by what arrives up to the pong.
static bool exchange(Inquiry *inquiry) {
  char *text = inquiry->text;
  if (send(inquiry->fd, text, strlen(text), MSG_NOSIGNAL) != (ssize_t)strlen(text)) return false;
  *text = '\0';
  for (size_t length = 0; !strstr(text, "pong\n");) {
    uint64_t left = minus(inquiry->deadline, now_ms());
    if (!left) return false;
    poll(&(struct pollfd){.fd = inquiry->fd, .events = POLLIN}, 1, (int)left);
    ssize_t count = recv(inquiry->fd, text + length, sizeof inquiry->text - 1 - length, 0);
    if (count < 0 && (errno == EAGAIN || errno == EINTR)) continue;
    if (count <= 0) return false;
    text[length += (size_t)count] = '\0';
  }
  return true;
}

static bool field(const Inquiry *inquiry, const char *key, uint64_t *value) {
  const char *start = strstr(inquiry->text, key);
  uint64_t parsed;
  if (!start || !parse_decimal(start + strlen(key), &parsed)) return false;
  *value = parsed;
  return true;
}

static void ask(Inquiry *inquiry, Device *device) {
  char claim[96] = "";
  if (device->claim.memory)
    snprintf(claim, sizeof claim, " claim=%" PRIu64 " claim-memory=%" PRIu64, device->claim.id, device->claim.memory);
  snprintf(inquiry->text, sizeof inquiry->text, "query gpu=%s%s\nping\n", device->uuid, claim);
  if (!exchange(inquiry)) return;
  device->offer.known = field(inquiry, " available=", &device->offer.bytes);
  if (field(inquiry, " others=", &device->others)) return;

  // A daemon that does not know `query` tells only clients. A tenant's largest working set counts, so this client,
  // which has no memory either, changes nothing for the moment that it exists.
  snprintf(inquiry->text, sizeof inquiry->text,
           "hello version=1 working-set=1\nreserve id=1 gpu=%s managed=0 fixed=0 contexts=0%s\nping\n", device->uuid,
           claim);
  if (exchange(inquiry)) field(inquiry, " others=", &device->others);
}

void inquire(Device *device) {
  struct sockaddr_un address = {.sun_family = AF_UNIX};
  if (strlen(config()->socket_path) >= sizeof address.sun_path) return;
  strcpy(address.sun_path, config()->socket_path);
  int cancel_state;
  pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
  Inquiry inquiry = {.fd = link_new_socket(SOCK_NONBLOCK), .deadline = now_ms() + PATIENCE_MS};
  if (inquiry.fd >= 0) {
    if (connect(inquiry.fd, (const struct sockaddr *)&address, sizeof address) == 0) ask(&inquiry, device);
    // A child that was forked meanwhile has a copy of the descriptor, which close alone would leave connected.
    shutdown(inquiry.fd, SHUT_RDWR);
    close(inquiry.fd);
  }
  pthread_setcancelstate(cancel_state, NULL);
}
