# From the repository's root, for linux/amd64 or linux/arm64:
#   docker build -f deploy/Dockerfile -t REGISTRY/gpubaton:0.2.0 .

# Needs Node.js with npm, a C compiler, binutils and make.
ARG BUILD_IMAGE=docker.io/library/node:26-bookworm
# Needs Node.js, /usr/bin/env and glibc, which NVIDIA's driver is linked against.
ARG RUNTIME_IMAGE=docker.io/library/node:26-trixie-slim

FROM ${BUILD_IMAGE} AS build
WORKDIR /source
COPY .npmrc package.json package-lock.json ./
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY . .
RUN npm run build:ts && npm prune --omit=dev --ignore-scripts --no-audit --no-fund

# The library is loaded into other people's images, so one that needs more than glibc 2.28 must not ship.
RUN make -s -j4 -C native/preload OUT=/native \
    && readelf --version-info /native/libgpubaton.so > /native/versions \
    && if grep 'Name: GLIBC' /native/versions | grep -Ev 'Name: GLIBC_2\.(1?[0-9]|2[0-8])[. ]'; then \
         echo 'libgpubaton.so needs a glibc newer than 2.28; set BUILD_IMAGE to an older system' >&2; exit 1; \
       fi

# For "gpubaton doctor --gpu" and the pod of "--probe".
# The simulated driver stands in for NVIDIA's at link time, and stays behind.
RUN make -s -j4 -C native/simgpu OUT=/native CFLAGS=-O1 /native/workload

RUN mkdir -p /out/bin /out/gpubaton/build/native \
    && rm -f deploy/Dockerfile \
    && mv LICENSE package.json dist node_modules proto deploy /out/gpubaton/ \
    && mv /native/libgpubaton.so /native/workload /out/gpubaton/build/native/ \
    && ln -s /usr/local/lib/gpubaton/dist/cli/main.js /out/bin/gpubaton \
    && ln -s /usr/local/lib/gpubaton/dist/cli/main.js /out/bin/kubectl-gpubaton \
    && ln -s /usr/local/lib/gpubaton/dist/cli/nvsharectl.js /out/bin/nvsharectl \
    && chmod -R a+rX /out/gpubaton

FROM ${RUNTIME_IMAGE}
LABEL org.opencontainers.image.title=gpubaton \
      org.opencontainers.image.description="GPU sharing for Kubernetes without memory limits" \
      org.opencontainers.image.licenses=Apache-2.0
COPY --from=build /out/gpubaton /usr/local/lib/gpubaton
COPY --from=build /out/bin/ /usr/local/bin/
ENV NODE_ENV=production
# A number, so that the kubelet can verify runAsNonRoot. Only the daemon's pod asks for root.
USER 65532:65532
ENTRYPOINT ["gpubaton"]
CMD ["--help"]
