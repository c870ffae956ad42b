#include "options.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "sweep.h"
#include "text/numbers.h"

#define MAX_MILLISECONDS 1e9

static const char USAGE[] =
    "Usage: workload [OPTION]...\n"
    "Sweeps over GPU memory step by step, checks the result and prints one line of JSON.\n"
    "  --memory SIZE       allocated on each device (1Gi)\n"
    "  --working-set SIZE  the part that each step uses (all of it)\n"
    "  --mapped            allocate with cuMemCreate and cuMemMap, not cuMemAlloc\n"
    "  --piece SIZE        with --mapped, the size of each cuMemCreate (all in one)\n"
    "  --steps N           (10)\n"
    "  --kernel-ms N       GPU time of a step (100)\n"
    "  --pause-ms N        host time after a step (0)\n"
    "  --devices N         (1)\n"
    "  --threads           drive each device from a thread of its own\n"
    "  --collective FILE   end each step with a kernel that waits for all ranks, which share this new file\n"
    "  --ranks N           with --collective, how many there are (one for each device)\n"
    "  --rank N            with --collective, the first device's (0)\n"
    "  --extra-kernels N   empty kernels that each step also launches (0)\n"
    "  --time-scale N      pauses run, and seconds count, this many times faster (1)\n"
    "  --time-paging       time the last step from host RAM by faults, and then a prefetch\n"
    "  --eviction-test     instead, work on 256Mi of mapped memory, and check every byte\n"
    "  --wait              once allocated, say \"ready\" on stderr and wait for stdin to end\n";

static bool parse_memory(const char *text, uint64_t *bytes) {
  return parse_size(text, bytes) && *bytes >= SWEEP_STRIDE;
}
static bool parse_time(const char *text, double *ms) { return parse_amount(text, ms) && *ms <= MAX_MILLISECONDS; }

/* Gives NULL, or what is wrong. */
static const char *set(struct options *o, const char *flag, const char *value) {
  static const char size[] = "give a size of 2Mi or more, such as 12Gi", time[] = "give milliseconds, such as 250";
  if (!strcmp(flag, "--memory")) return parse_memory(value, &o->memory) ? NULL : size;
  if (!strcmp(flag, "--working-set")) return parse_memory(value, &o->working_set) ? NULL : size;
  if (!strcmp(flag, "--piece")) return parse_memory(value, &o->piece) ? NULL : size;
  if (!strcmp(flag, "--kernel-ms")) return parse_time(value, &o->kernel_ms) ? NULL : time;
  if (!strcmp(flag, "--pause-ms")) return parse_time(value, &o->pause_ms) ? NULL : time;
  if (!strcmp(flag, "--steps")) return parse_count(value, &o->steps) ? NULL : "give a whole number";
  if (!strcmp(flag, "--extra-kernels")) return parse_count(value, &o->extra_kernels) ? NULL : "give a whole number";
  if (!strcmp(flag, "--collective")) return *(o->board = value) ? NULL : "give the name of a file";
  if (!strcmp(flag, "--rank")) return parse_count(value, &o->rank) && o->rank < MAX_RANKS ? NULL : "give 0 to 511";
  if (!strcmp(flag, "--ranks"))
    return parse_count(value, &o->ranks) && o->ranks >= 1 && o->ranks <= MAX_RANKS ? NULL : "give 1 to 512";
  if (!strcmp(flag, "--devices"))
    return parse_count(value, &o->devices) && o->devices >= 1 && o->devices <= MAX_DEVICES ? NULL : "give 1 to 64";
  if (!strcmp(flag, "--time-scale"))
    return parse_amount(value, &o->time_scale) && o->time_scale >= 1e-3 ? NULL : "give a number of 0.001 or more";
  return "no such option; see --help";
}

static bool *switch_named(struct options *o, const char *flag) {
  if (!strcmp(flag, "--wait")) return &o->wait;
  if (!strcmp(flag, "--eviction-test")) return &o->eviction_test;
  if (!strcmp(flag, "--threads")) return &o->threads;
  if (!strcmp(flag, "--mapped")) return &o->mapped;
  return strcmp(flag, "--time-paging") ? NULL : &o->time_paging;
}

static void refuse_if(bool mistaken, const char *mistake) {
  if (!mistaken) return;
  fprintf(stderr, "workload: %s\n", mistake);
  exit(EXIT_USAGE);
}

struct options options_parse(char **arguments) {
  struct options options = {.memory = 1ULL << 30, .steps = 10, .devices = 1, .kernel_ms = 100, .time_scale = 1};
  for (const char *flag; (flag = *arguments++);) {
    if (!strcmp(flag, "--help")) {
      fputs(USAGE, stdout);
      exit(0);
    }
    bool *on = switch_named(&options, flag);
    if (on) {
      *on = true;
      continue;
    }
    const char *value = *arguments ? *arguments++ : "", *mistake = set(&options, flag, value);
    if (!mistake) continue;
    fprintf(stderr, "workload: %s \"%s\": %s\n", flag, value, mistake);
    exit(EXIT_USAGE);
  }
  refuse_if(options.working_set > options.memory, "--working-set is larger than --memory");
  refuse_if(options.piece && !options.mapped, "--piece needs --mapped");
  refuse_if(options.time_paging && options.mapped, "--time-paging times managed memory; leave out --mapped");
  refuse_if((options.rank || options.ranks) && !options.board, "--rank and --ranks need --collective");
  refuse_if(options.time_paging && options.threads, "--time-paging times one thread; leave out --threads");
  if (!options.ranks) options.ranks = options.devices;
  refuse_if(options.rank + options.devices > options.ranks, "--ranks is less than --rank plus --devices");
  if (!options.working_set) options.working_set = options.memory;
  return options;
}
