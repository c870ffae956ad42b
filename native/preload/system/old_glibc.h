// Included ahead of every file. glibc 2.32 and 2.34 gave these functions new versions when it moved them into libc;
// asking for the first versions lets one build load on old and new systems alike.
#pragma once

#if defined(__x86_64__)
#define FIRST_GLIBC "GLIBC_2.2.5"
#define FIRST_GLIBC_WITH_CLOCKS "GLIBC_2.3.3"
#elif defined(__aarch64__)
#define FIRST_GLIBC "GLIBC_2.17"
#define FIRST_GLIBC_WITH_CLOCKS "GLIBC_2.17"
#else
#error "libgpubaton.so supports x86_64 and aarch64"
#endif

#define USE_VERSION(name, version) __asm__(".symver " #name ", " #name "@" version)

USE_VERSION(dlerror, FIRST_GLIBC);
USE_VERSION(dlopen, FIRST_GLIBC);
USE_VERSION(dlclose, FIRST_GLIBC);
USE_VERSION(dlvsym, FIRST_GLIBC);
USE_VERSION(pthread_condattr_setclock, FIRST_GLIBC_WITH_CLOCKS);
USE_VERSION(pthread_create, FIRST_GLIBC);
USE_VERSION(pthread_detach, FIRST_GLIBC);
USE_VERSION(pthread_once, FIRST_GLIBC);
USE_VERSION(pthread_sigmask, FIRST_GLIBC);
