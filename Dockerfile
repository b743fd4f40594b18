# The controller checks configurations with this HAProxy: match the chart's haproxy.image.tag.
ARG HAPROXY_VERSION=3.4

# Both stages are on one Debian release, so the binary finds the C library that it was linked with.
FROM rust:1.95-trixie AS build
WORKDIR /src
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/src/target \
    cargo build --release --locked --bin bowline && cp target/release/bowline /bowline

FROM haproxy:${HAPROXY_VERSION}-trixie
COPY --from=build /bowline /usr/local/bin/bowline
# By number, so that the kubelet can tell that it is not root.
USER 99:99
# The base image stops with SIGUSR1, which bowline does not handle.
STOPSIGNAL SIGTERM
ENTRYPOINT ["bowline"]
CMD ["--help"]
