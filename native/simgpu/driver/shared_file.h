/* A sparse file in RAM, and the ticket with which another process opens it. IPC handles are such tickets. */
#pragma once

#include <sys/types.h>

#include "driver.h"

enum ticket_kind { TICKET_MEMORY = 0x53494d4d, TICKET_EVENT = 0x53494d45 };

struct ticket {
  enum ticket_kind kind;
  pid_t owner;
  /* The owner's descriptor. Closing it makes the ticket invalid. */
  int file;
  unsigned gpu;
  ino_t inode;
  size_t size;
};

CUresult shared_file_create(struct ticket *ticket, enum ticket_kind kind, size_t size);
/* As with the real driver, a process cannot open its own handle. */
CUresult shared_file_open(const struct ticket *ticket, enum ticket_kind kind, int *file);
