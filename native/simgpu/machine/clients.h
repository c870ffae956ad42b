/* Which processes have the driver open. They keep it from being unloaded, and their GPUs from being changed. */
#pragma once

#include "visibility.h"

/* Opens the driver and every GPU that this process sees, and lists those. Sets `count` to 0 on failure. */
enum access client_open(enum client client, struct gpu *visible[MAX_GPUS], int *count);
void client_close(enum client client);
/* The holder of `gpu`, or of the driver if `gpu` is NULL, as machine_lock_holder gives it. */
pid_t client_holder(enum client client, const struct gpu *gpu);

/* Between these two calls the list of GPUs does not change. */
void client_begin_reading(enum client client);
void client_end_reading(enum client client);
/* Makes readers wait until this process exits. */
void clients_begin_change(void);
