// Whether the library's threads run and whether the process is exiting. session/ sets both, and every layer reads them.
#pragma once

#include <stdbool.h>

typedef enum { THREADS_NOT_STARTED, THREADS_RUNNING, THREADS_FAILED } ThreadsState;

// The state changes only inside the monitor, and may be read outside it.
ThreadsState threads_state(void);
void threads_set_state(ThreadsState state);
// False if the threads could not be started, in which case nothing may wait for them.
bool threads_running(void);

// These two take no lock.
bool process_exiting(void);
void process_set_exiting(void);
