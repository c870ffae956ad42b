# Builds libgpubaton.so. See ../Makefile for OUT, WERROR and SANITIZE.
OUT ?= ../../build/native
OBJ := $(OUT)/obj/preload
CFLAGS ?= -O2 -g

SOURCES := $(wildcard */*.c)
HEADERS := $(wildcard *.h */*.h ../include/*.h) entry_points.def

# The library runs in other people's images, so it must not use the symbols that hardening, dynamic TLS and outlined
# atomics bring in: musl or glibc 2.28 lacks them.
PORTABLE := -U_FORTIFY_SOURCE -fno-stack-protector -ftls-model=initial-exec -include system/old_glibc.h \
  $(if $(findstring aarch64,$(shell $(CC) -dumpmachine)),-mno-outline-atomics)
FLAGS := -std=c11 -D_GNU_SOURCE -fPIC -fvisibility=hidden -I. -I../include $(PORTABLE) \
  -Wall -Wextra -Wshadow -Wconversion -Wmissing-prototypes $(if $(WERROR),-Werror)
SANITIZER := $(if $(SANITIZE),-fsanitize=$(SANITIZE) -fno-sanitize-recover=all -fno-omit-frame-pointer)

# Before glibc 2.34, dl and pthread are libraries of their own. Our threads outlive any dlclose, hence nodelete.
# Running processes may have the old file mapped, so the new one is renamed over it.
$(OUT)/libgpubaton.so: $(SOURCES:%.c=$(OBJ)/%.o) $(OBJ)/exports.map
	$(CC) -shared $(SANITIZER) $(LDFLAGS) -o $(OBJ)/linked.so $(filter %.o,$^) \
	  -Wl,-soname,libgpubaton.so,--version-script=$(OBJ)/exports.map,-Bsymbolic,-z,now,-z,relro,-z,nodelete \
	  -Wl,--no-as-needed -l:libdl.so.2 -l:libpthread.so.0
	mv -f $(OBJ)/linked.so $@

$(OBJ)/exports.map: exports.map.in entry_points.def
	@mkdir -p $(@D)
	$(CC) -E -P -x c -o $@ $<

# Sanitizers call dlsym before they are ready to run instrumented code.
$(OBJ)/lookup/dlsym.o $(OBJ)/system/real_dlsym.o: SANITIZER :=

$(OBJ)/%.o: %.c $(HEADERS) Makefile
	@mkdir -p $(@D)
	$(CC) $(FLAGS) $(CFLAGS) $(SANITIZER) -c -o $@ $<
