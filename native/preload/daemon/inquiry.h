// One question to the daemon on a connection of its own, from a process that is not a tenant. It needs neither the
// monitor nor the library's threads, and leaves nothing open.
#pragma once

#include "cuda/devices.h"

// Sets the device's `others` and `offer`, as far as the daemon tells them within two seconds.
void inquire(Device *device);
