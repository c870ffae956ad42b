# Builds the stand-in CUDA runtime into $(OUT)/simgpu-runtime. scripts/frameworks-env runs it.
#   CUDA  the folder in which NVIDIA's packages put include/ and lib/
# ../../Makefile describes the other variables.
ifndef CUDA
$(error set CUDA, or run scripts/frameworks-env)
endif
OUT ?= ../../../build/native
DEST := $(OUT)/simgpu-runtime
OBJ := $(OUT)/obj/simgpu-runtime
LIBRARIES := cudart cublas cublasLt

CFLAGS ?= -O2 -g
FLAGS := -std=gnu11 -D_GNU_SOURCE -I. -I.. -isystem $(CUDA)/include -fPIC -pthread \
	-Wall -Wextra -Wshadow -Wmissing-prototypes $(if $(WERROR),-Werror) $(CFLAGS)

# Each library is its own folder and common/. The two of cuBLAS also share blas/.
objects = $(patsubst %.c,$(OBJ)/%.o,$(wildcard $(1)/*.c common/*.c $(if $(findstring cublas,$(1)),blas/*.c)))

.PHONY: all FORCE
.SECONDARY:
.DELETE_ON_ERROR:
all: $(LIBRARIES:%=$(DEST)/lib%.so.13)

.SECONDEXPANSION:
$(DEST)/lib%.so.13: $$(call objects,$$*) $(OBJ)/%.unimplemented.o $(OBJ)/%.map
	@mkdir -p $(@D)
	$(CC) $(FLAGS) $(LDFLAGS) -shared -o $@ $(filter %.o,$^) -ldl \
		-Wl,-soname,$(@F),-Bsymbolic,-z,nodelete,-z,defs,--version-script=$(OBJ)/$*.map

# Each library exports the functions of NVIDIA's, and no others.
$(OBJ)/%.exports: $(OBJ)/cuda-folder
	nm -D --defined-only $(CUDA)/lib/lib$*.so.13 | awk '$$2 == "T" { sub(/@.*/, "", $$3); print $$3 }' >$@
	test -s $@

$(OBJ)/%.map: $(OBJ)/%.exports
	{ echo 'lib$*.so.13 { global:'; sed 's/$$/;/' $<; echo 'local: *; };'; } >$@

$(OBJ)/%.unimplemented.o: $(OBJ)/%.exports common/unimplemented.h
	sed 's/.*/UNIMPLEMENTED(&)/' $< | $(CC) $(FLAGS) -O0 -g0 -include common/unimplemented.h -xc -c -o $@ -

$(OBJ)/%.o: %.c Makefile $(OBJ)/cuda-folder
	@mkdir -p $(@D)
	$(CC) $(FLAGS) -MMD -MP -c -o $@ $<

# This file changes when CUDA does, so that everything is built again.
$(OBJ)/cuda-folder: FORCE
	@mkdir -p $(@D)
	@echo '$(CUDA)' | cmp -s - $@ || echo '$(CUDA)' >$@

-include $(wildcard $(OBJ)/*/*.d)
