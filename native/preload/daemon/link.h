// Lines over the Unix socket. Only link_open blocks. Call inside the monitor.
#pragma once

#include <poll.h>
#include <stdbool.h>

// An unconnected socket with these further SOCK_ flags, or -1. It needs no monitor.
int link_new_socket(int flags);

// Returns 0 or an errno value. It leaves the monitor meanwhile, for half a second at most.
int link_open(const char *path);
void link_close(void);
bool link_is_open(void);
// What to poll for. The descriptor is negative while the link is closed.
struct pollfd link_poll_request(void);

// A line that cannot be sent or queued breaks the link, which the next link_pump reports.
__attribute__((format(printf, 1, 2))) void link_send(const char *format, ...);
// True while earlier lines wait for the daemon to read.
bool link_congested(void);
// Sends what is queued and hands over each whole line that has arrived. False once the link is broken.
bool link_pump(void (*on_line)(const char *line));
