#include "system/claims.h"

#include <pthread.h>
#include <string.h>
#include <unistd.h>

#include "system/log.h"
#include "system/numbers.h"

#define PREFIX "GPUBATON_CLAIM_"
#define UUID_LENGTH 36
#define MAX_GPUS 64

static struct Entry {
  char uuid[UUID_LENGTH + 1];
  Claim claim;
} entries[MAX_GPUS];
static unsigned entry_count;

static struct Entry *entry_of(const char *uuid) {
  for (unsigned i = 0; i < entry_count; i++)
    if (strcmp(entries[i].uuid, uuid) == 0) return &entries[i];
  return NULL;
}

static bool parse(const char *text, struct Entry *entry) {
  text = parse_decimal(text, &entry->claim.id);
  if (!text || *text++ != '=' || strcspn(text, ",") != UUID_LENGTH || !text[UUID_LENGTH]) return false;
  memcpy(entry->uuid, text, UUID_LENGTH);
  text = parse_decimal(text + UUID_LENGTH + 1, &entry->claim.memory);
  if (!text || *text++ != ',') return false;
  text = parse_decimal(text, &entry->claim.working_set);
  return text && !*text && entry->claim.memory;
}

static bool add(const struct Entry *parsed) {
  struct Entry *known = entry_of(parsed->uuid);
  if (!known) {
    if (entry_count == MAX_GPUS) return false;
    entries[entry_count++] = *parsed;
    return true;
  }
  // The order of the variables differs between containers, and must not matter.
  known->claim.id ^= parsed->claim.id;
  known->claim.memory = plus(known->claim.memory, parsed->claim.memory);
  known->claim.working_set = plus(known->claim.working_set, parsed->claim.working_set);
  return true;
}

static void load(void) {
  for (char **variable = environ; variable && *variable; variable++) {
    if (strncmp(*variable, PREFIX, strlen(PREFIX)) != 0) continue;
    struct Entry parsed = {0};
    if (!parse(*variable + strlen(PREFIX), &parsed) || !add(&parsed))
      log_warning("ignoring %s: only the node daemon should set such a variable", *variable);
  }
}

bool claims_exist(void) {
  static pthread_once_t once = PTHREAD_ONCE_INIT;
  pthread_once(&once, load);
  return entry_count > 0;
}

Claim claims_on(const char *uuid) {
  const struct Entry *entry = claims_exist() ? entry_of(uuid) : NULL;
  return entry ? entry->claim : (Claim){0};
}
