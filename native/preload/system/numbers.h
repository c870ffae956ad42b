#pragma once

#include <stdbool.h>
#include <stdint.h>

#define MIB (UINT64_C(1) << 20)

static inline uint64_t min(uint64_t a, uint64_t b) { return a < b ? a : b; }
static inline uint64_t max(uint64_t a, uint64_t b) { return a > b ? a : b; }

// Sizes come from the application, so arithmetic on them saturates rather than wraps.
static inline uint64_t plus(uint64_t a, uint64_t b) { return a > UINT64_MAX - b ? UINT64_MAX : a + b; }
static inline uint64_t minus(uint64_t a, uint64_t b) { return a > b ? a - b : 0; }
static inline uint64_t times(uint64_t a, uint64_t b) { return b && a > UINT64_MAX / b ? UINT64_MAX : a * b; }
static inline uint64_t round_up(uint64_t value, uint64_t unit) { return plus(value, (unit - value % unit) % unit); }

// Returns where the digits end, or NULL if there are none or too many. strtoull would accept signs and spaces.
static inline const char *parse_decimal(const char *text, uint64_t *value) {
  const char *end = text;
  for (*value = 0; *end >= '0' && *end <= '9'; end++) *value = plus(times(*value, 10), (uint64_t)(*end - '0'));
  return end == text || *value == UINT64_MAX ? 0 : end;
}
