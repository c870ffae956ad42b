#include "lock/room_search.h"

#include "daemon/presence.h"
#include "memory/accounting.h"
#include "system/monitor.h"

// The daemon evicts up to 2 GiB more each time.
#define MAX_TRIES 32

static bool find_room(RoomSearch *search) {
  monitor_enter();
  Charge answer = accounting_ask_for_more_room(search->device);
  // An eviction of our own may have a context in the room that was kept for this call. A turn comes after it has ended.
  if (answer == OVER_LIMIT && search->device->used.of[MAPPED] && daemon_connection()) answer = CHARGED_WITHOUT_ROOM;
  monitor_leave();
  if (answer != CHARGED_WITHOUT_ROOM || search->pass.entered) return answer == CHARGED;
  search->pass = gate_enter_for_room();
  return search->pass.entered && search->pass.error == CUDA_SUCCESS;
}

bool room_search_continues(RoomSearch *search, CUresult result) {
  if (result == CUDA_ERROR_OUT_OF_MEMORY && search->device && ++search->tries < MAX_TRIES && find_room(search))
    return true;
  gate_leave(search->pass);
  return false;
}
