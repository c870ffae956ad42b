// How much more host RAM the process can take. The kernel does not refuse a process that takes too much: it kills it.
#pragma once

#include <stdint.h>

// Both leave a margin for the application's own growth, and are UINT64_MAX if no bound can be read.
// `proc` is where procfs is mounted.

// The least that any memory cgroup has left, among the process's own and those above it that are mounted.
uint64_t cgroup_headroom(const char *proc);
uint64_t host_headroom(const char *proc);
