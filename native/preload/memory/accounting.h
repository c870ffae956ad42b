// How much memory the process has on each GPU, within its limit and in step with the daemon. Call inside the monitor.
#pragma once

#include "cuda/devices.h"

// After CHARGED_WITHOUT_ROOM the caller takes a turn before it asks the driver.
typedef enum { OVER_LIMIT, CHARGED, CHARGED_WITHOUT_ROOM } Charge;

// These four may wait for the daemon.
Charge accounting_charge(Device *device, MemoryKind kind, uint64_t bytes);
// For a context about to be created. The caller lowers the device's `expected_contexts` afterwards.
Charge accounting_expect_context(Device *device);
// Counts MAPPED memory as FIXED from now on.
void accounting_pin(Device *device, uint64_t bytes);
void accounting_add_imported(Device *device, uint64_t bytes);

// For MAPPED memory that was charged without room, once the driver has been asked for it.
void accounting_stop_awaiting_room(Device *device, uint64_t bytes);
// The driver has refused memory that is charged. CHARGED if the daemon has evicted more since.
Charge accounting_ask_for_more_room(Device *device);
void accounting_refund(Device *device, MemoryKind kind, uint64_t bytes);
// Prints why a charge failed, once for a run of failures: allocators retry with ever smaller sizes.
void accounting_explain_refusal(const Device *device, uint64_t bytes);
// Brings the device's `others` up to date. Waits for the daemon.
void accounting_refresh(Device *device);

bool accounting_awaits_answer(void);
typedef struct {
  bool granted, lacks_room, strands_neighbour;
} Answer;
void accounting_on_answer(uint64_t id, Answer answer, uint64_t others);
void accounting_on_connect(void);
// The first two send their reports when the link is free. The third waits for a pending request, and then sends.
void accounting_report(Device *device);
void accounting_report_evictions(void);
void accounting_report_now(Device *device);
// Sends the reports that were held back by a pending request or a congested link.
void accounting_send_reports(void);
void accounting_reset(void);
