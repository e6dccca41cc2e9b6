# Build from the repository's root: docker build -f docker/Dockerfile -t banachvi .
ARG BASE=debian:13-slim

FROM ${BASE} AS runtime
# Forms are compiled at run time, so the compiler and Python's headers stay in the image.
RUN apt-get update \
    && apt-get install -y --no-install-recommends python3 libpython3-dev gcc libc6-dev \
    && rm -rf /var/lib/apt/lists/*

FROM runtime AS build
RUN apt-get update && apt-get install -y --no-install-recommends python3-venv ca-certificates
COPY . /src
# The lock also pins the development tools: fetch by hash, then install only what is needed.
# Behind a proxy that signs its own certificates, pass --secret id=ca,src=BUNDLE.
RUN --mount=type=secret,id=ca \
    if [ -s /run/secrets/ca ]; then export PIP_CERT=/run/secrets/ca; fi \
    && python3 -m venv /opt/banachvi \
    && /opt/banachvi/bin/pip download -q --require-hashes --no-deps -r /src/requirements.lock -d /wheels \
    && /opt/banachvi/bin/pip install -q --no-index --find-links /wheels /src

FROM runtime
COPY --from=build /opt/banachvi /opt/banachvi
COPY demos /opt/banachvi/demos
COPY meshes /opt/banachvi/meshes
COPY docker/entrypoint /usr/local/bin/banachvi
RUN useradd --uid 1000 --no-create-home banachvi && install -d -m 1777 /data
# Caches go where any --user can write.
ENV PATH=/usr/local/bin:/opt/banachvi/bin:/usr/bin:/bin HOME=/tmp NUMBA_CACHE_DIR=/tmp/.cache/numba
USER 1000
WORKDIR /data
ENTRYPOINT ["banachvi"]
CMD ["--help"]
