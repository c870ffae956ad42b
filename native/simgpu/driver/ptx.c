#include "ptx.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#define SPACE " \t\r\n"

static const char *skip_space(const char *text) { return text + strspn(text, SPACE); }

static bool starts_with(const char *text, const char *word) { return strncmp(text, word, strlen(word)) == 0; }

/* The text after the entry's name, or NULL. */
static const char *find_entry(const char *ptx, const char *name) {
  while ((ptx = strstr(ptx, ".entry"))) {
    ptx = skip_space(ptx + strlen(".entry"));
    if (strcspn(ptx, SPACE "({") == strlen(name) && starts_with(ptx, name)) return ptx + strlen(name);
  }
  return NULL;
}

/* A declaration such as ".param .u64 .ptr .align 1 name" or ".param .align 8 .b8 name[24]". An alignment that follows
 * the type is that of what the parameter points to. */
static CUresult add_parameter(struct signature *signature, const char *text, const char *end) {
  size_t element = 0, alignment = 0, count = 1;
  for (; text < end; text++) {
    if (*text == '[') count = strtoul(text + 1, NULL, 0);
    if (*text != '.' || element) continue;
    if (starts_with(text, ".align")) alignment = strtoul(text + strlen(".align"), NULL, 0);
    if (text + 2 < end && strchr("bsuf", text[1]) && isdigit(text[2])) element = strtoul(text + 2, NULL, 10) / 8;
  }
  if (!alignment) alignment = element;
  if (!element || element > 16 || alignment > MAX_PARAMETER_BYTES || count > MAX_PARAMETER_BYTES)
    return CUDA_ERROR_INVALID_IMAGE;
  size_t offset = (signature->bytes + alignment - 1) / alignment * alignment;
  signature->bytes = offset + element * count;
  if (signature->bytes > MAX_PARAMETER_BYTES) return CUDA_ERROR_INVALID_IMAGE;
  if (signature->count == MAX_PARAMETERS) return CUDA_ERROR_NOT_SUPPORTED;
  signature->parameters[signature->count++] = (struct parameter){(uint16_t)offset, (uint16_t)(element * count)};
  return CUDA_SUCCESS;
}

CUresult ptx_read_signature(const char *ptx, const char *entry, struct signature *signature) {
  const char *text = find_entry(ptx, entry);
  if (!text) return CUDA_ERROR_NOT_FOUND;
  *signature = (struct signature){0};
  text = skip_space(text);
  if (*text != '(' || *skip_space(text + 1) == ')') return CUDA_SUCCESS;
  while (*text != ')') {
    const char *end = strpbrk(text + 1, ",)");
    if (!end) return CUDA_ERROR_INVALID_IMAGE;
    TRY(add_parameter(signature, text + 1, end));
    text = end;
  }
  return CUDA_SUCCESS;
}
