// The protocol of docs/protocol.md: connecting, the handshake, noticing that the daemon is gone and routing messages.
#pragma once

// The body of the thread that reads the socket. It never calls the driver, so a grant arrives even during a drain.
_Noreturn void reader_serve(void);
// Inside the monitor. Closes the connection.
void reader_reset(void);
