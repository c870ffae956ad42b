// Trying again when the driver refuses memory that the daemon allowed. The daemon cannot see other programs' memory,
// nor a context's true size, so the room that it made may be too little. Call outside the monitor.
#pragma once

#include "cuda/devices.h"
#include "lock/gate.h"

typedef struct {
  Device *device; // NULL if there is nothing to search for
  GatePass pass;  // the turn in which the search goes on, once it has one
  unsigned tries;
} RoomSearch;

// Call with the result of each attempt. True if there may be room for another. Once it is false, the search has left
// the gate.
bool room_search_continues(RoomSearch *search, CUresult result);
