// The stream captures under way. A sync would invalidate a capture, so during one the process neither drains nor
// yields. Call inside the monitor, and tell lock/turn.h of each change before leaving it.
#pragma once

#include "cuda/streams.h"

bool captures_open(void);
bool captures_begun_by(uint64_t thread);
// False if there is no memory to record it.
bool captures_add(Stream stream);
// These two return whether a capture ended.
bool captures_remove(Stream stream);
bool captures_drop_context(CUcontext context);
void captures_reset(void);
