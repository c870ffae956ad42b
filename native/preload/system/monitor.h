// The mutex and condition variable behind the library's state. It is never held across a driver call
// that can block. While inside, a thread cannot be cancelled, and its errno comes back as it was.
#pragma once

#include <stdint.h>

#define NEVER UINT64_MAX

uint64_t now_ms(void);

void monitor_enter(void);
void monitor_leave(void);
// Leaves until notified or until now_ms() reaches the deadline. May return early.
void monitor_wait(uint64_t deadline);
void monitor_notify(void);
// In a forked child, whose copy of the condition variable counts waiters that do not exist.
void monitor_reset(void);
