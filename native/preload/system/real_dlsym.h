// The C library's dlsym, which our export of the same name hides.
#pragma once

typedef void *(*Dlsym)(void *handle, const char *name);

Dlsym real_dlsym(void);
// For C libraries without dlvsym.
Dlsym find_dlsym_in_symbol_tables(void);
