// Whether this process holds the lock. Call inside the monitor.
#pragma once

#include <stdbool.h>
#include <stdint.h>

// Whether work may reach the GPU.
bool turn_open(void);
// Waits until work may go, and counts the caller as inside the gate.
void turn_await_open(void);
// The same, but the caller also goes if `admits` says so, which may lower the time at which it is asked again.
typedef bool (*Exemption)(uint64_t *again);
void turn_await_open_unless(Exemption admits);
// As turn_await_open, but it waits for a new turn even if the present one reopens.
void turn_await_next(void);

// Whether lock/pace.h can bound the queue at present.
bool turn_can_pace(void);
// The ceiling that the gate should have now.
uint64_t turn_gate_ceiling(void);
// Opens or closes the gate. Call whenever the turn, the captures or the pace change. It also notifies the monitor.
void turn_update_gate(void);
// Call in place of turn_update_gate when a capture has ended.
void turn_on_capture_end(void);

// True from a yield to the release.
bool turn_ending(void);
// True while the daemon that granted the turn is there to take it back.
bool turn_returnable(void);
uint64_t turn_started_at(void);
uint64_t turn_idle_ms(void);
void turn_begin_ending(void);
uint64_t turn_ending_since(void);
// A step is a turn that is ending from its start, and lets calls through until this many have been submitted. 0 outside
// a step.
uint64_t turn_step_ceiling(void);
void turn_end_step(void);
// Until when an ending turn may let through the calls that its drain waits for; see lock/unblocking.h. Otherwise 0.
uint64_t turn_unblocks_until(void);
// Call just after a sync. The daemon works out from these reports what a switch costs.
void turn_report_progress(uint64_t now);
// Call once the work has drained.
void turn_release(void);

bool turn_awaits_answer(void);
// `calls` is the size of a step, or 0 for a whole turn.
void turn_on_grant(uint64_t number, uint64_t idle_ms, bool prefetch, uint64_t calls);
void turn_on_yield(uint64_t number);
void turn_on_unblock(uint64_t number, uint64_t ms);
void turn_on_connect(void);
void turn_on_disconnect(void);
void turn_reset(void);
