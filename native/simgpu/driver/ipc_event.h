/* The part of an interprocess event that its processes share: how many records were made, and how many were reached. */
#pragma once

#include "queue.h"
#include "shared_file.h"

struct ipc_event;

CUresult ipc_event_create(struct ipc_event **event, struct ticket *ticket);
CUresult ipc_event_open(struct ipc_event **event, const struct ticket *ticket);
CUresult ipc_event_record(struct ipc_event *event, CUstream stream);
CUresult ipc_event_wait_in_stream(struct ipc_event *event, CUstream stream);
/* Lets go of the driver's lock while it blocks. */
CUresult ipc_event_await(struct ipc_event *event, bool block);
