// The exports that put work on the GPU: one definition for each WORK row.
#include "cuda/driver.h"
#include "lock/gate.h"

// A row lists only types. EACH(F, a, b) gives F(a, 2), F(b, 1), from which parameters and arguments are made.
#define EACH_1(F, type) F(type, 1)
#define EACH_2(F, type, ...) F(type, 2), EACH_1(F, __VA_ARGS__)
#define EACH_3(F, type, ...) F(type, 3), EACH_2(F, __VA_ARGS__)
#define EACH_4(F, type, ...) F(type, 4), EACH_3(F, __VA_ARGS__)
#define EACH_5(F, type, ...) F(type, 5), EACH_4(F, __VA_ARGS__)
#define EACH_6(F, type, ...) F(type, 6), EACH_5(F, __VA_ARGS__)
#define EACH_7(F, type, ...) F(type, 7), EACH_6(F, __VA_ARGS__)
#define EACH_8(F, type, ...) F(type, 8), EACH_7(F, __VA_ARGS__)
#define EACH_9(F, type, ...) F(type, 9), EACH_8(F, __VA_ARGS__)
#define EACH_10(F, type, ...) F(type, 10), EACH_9(F, __VA_ARGS__)
#define EACH_11(F, type, ...) F(type, 11), EACH_10(F, __VA_ARGS__)
#define BY_COUNT(_1, _2, _3, _4, _5, _6, _7, _8, _9, _10, _11, count, ...) EACH_##count
#define EACH(F, ...) BY_COUNT(__VA_ARGS__, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1, 0)(F, __VA_ARGS__)

#define PARAMETER(type, number) type argument##number
#define ARGUMENT(type, number) argument##number

#define WORK(name, ...)                                                                  \
  CUresult name(EACH(PARAMETER, __VA_ARGS__)) {                                          \
    GatePass pass = gate_enter();                                                        \
    CUresult result = pass.error ? pass.error : REAL(name)(EACH(ARGUMENT, __VA_ARGS__)); \
    gate_leave(pass);                                                                    \
    return result;                                                                       \
  }
#include "entry_points.def"
