// How much memory the process has on each GPU, within its limit and in step with the daemon. Call inside the monitor.
#pragma once

#include "cuda/devices.h"

// False if that would exceed the limit. May wait for the daemon.
bool accounting_charge(Device *device, MemoryKind kind, uint64_t bytes);
void accounting_refund(Device *device, MemoryKind kind, uint64_t bytes);
// Prints why a charge failed, once for a run of failures: allocators retry with ever smaller sizes.
void accounting_explain_refusal(const Device *device, uint64_t bytes);
// Brings the device's `others` up to date. Waits for the daemon.
void accounting_refresh(Device *device);

bool accounting_awaits_answer(void);
void accounting_on_answer(uint64_t id, bool granted, uint64_t others);
void accounting_on_connect(void);
// Sends the reports that were held back by a pending request or a congested link.
void accounting_send_reports(void);
void accounting_reset(void);
