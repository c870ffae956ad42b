#pragma once

/* The program's side of the eviction test of "gpubaton doctor --gpu". Gives the exit status. */
int eviction_test(void);
