# Build from the repository's root:
#   docker build -f deploy/Dockerfile -t cogent:0.1.0 .
# The builder needs cargo and a C compiler. The runtime needs a glibc at least as new, and
# sleep, mkdir, test and tar for the pod through which files are copied on Kubernetes.
ARG BUILDER_IMAGE=rust:1.95-bookworm
ARG RUNTIME_IMAGE=debian:bookworm-slim

FROM ${BUILDER_IMAGE} AS build
WORKDIR /source
COPY . .
RUN cargo install --locked --path . --root /opt/cogent && mkdir /opt/data

FROM ${RUNTIME_IMAGE}
COPY --from=build /opt/cogent/bin/cogent /usr/local/bin/cogent
COPY --from=build --chown=65532:65532 /opt/data /data
USER 65532:65532
WORKDIR /data
EXPOSE 7070 9090
ENTRYPOINT ["/usr/local/bin/cogent"]
CMD ["--help"]
