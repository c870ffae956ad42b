#include "system/lifecycle.h"

#include <stdatomic.h>

static _Atomic ThreadsState threads;
static atomic_bool exiting;

ThreadsState threads_state(void) { return threads; }
void threads_set_state(ThreadsState state) { threads = state; }
bool threads_running(void) { return threads == THREADS_RUNNING; }

bool process_exiting(void) { return exiting; }
void process_set_exiting(void) { exiting = true; }
