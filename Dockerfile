# qcjepsen on Debian, as a base for an image with your servers. docs/installing.md says how to run it.
FROM rust:1-bookworm AS build
WORKDIR /source
COPY . .
RUN deploy/build-archive /dist && tar -xzf /dist/*.tar.gz -C /dist --strip-components=1

FROM debian:bookworm-slim
COPY --from=build /dist/qcjepsen /usr/local/bin/
RUN useradd --create-home qcjepsen
USER qcjepsen
WORKDIR /home/qcjepsen
ENTRYPOINT ["qcjepsen"]
CMD ["test", "--nemesis", "kill-minority"]
