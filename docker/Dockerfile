# The MRD server. Build it with docker/build.sh, which also generates the OpenRecon label.
# BASE_IMAGE is any Debian or Ubuntu image that has, or can install, Python 3.11 or later.
ARG BASE_IMAGE=debian:bookworm-slim

FROM ${BASE_IMAGE} AS python
RUN if ! python3 -c "import ssl, venv" 2>/dev/null; then \
        apt-get update && apt-get install -y --no-install-recommends python3 && rm -rf /var/lib/apt/lists/*; \
    fi

FROM python AS build
RUN if ! python3 -c "import ensurepip" 2>/dev/null; then \
        apt-get update && apt-get install -y --no-install-recommends python3-venv ca-certificates; \
    fi \
    && python3 -m venv /opt/bayesrecon
COPY pyproject.toml README.md /source/
COPY configs /source/configs
COPY recon_core /source/recon_core
COPY gadgets /source/gadgets
# A site's own package index and certificates come as secrets, so no layer keeps them.
RUN --mount=type=secret,id=pip_config --mount=type=secret,id=pip_cert \
    if [ -s /run/secrets/pip_config ]; then export PIP_CONFIG_FILE=/run/secrets/pip_config; fi \
    && if [ -s /run/secrets/pip_cert ]; then export PIP_CERT=/run/secrets/pip_cert; fi \
    && /opt/bayesrecon/bin/pip install --quiet --no-cache-dir /source

FROM python
COPY --from=build /opt/bayesrecon /opt/bayesrecon
COPY docker/healthcheck.py /opt/bayesrecon/healthcheck.py
ENV PATH=/opt/bayesrecon/bin:$PATH NUMBA_CACHE_DIR=/var/cache/bayesrecon
RUN useradd --system --uid 10001 --create-home bayesrecon && install -d -o bayesrecon /var/cache/bayesrecon
# A new volume takes this mode, so any --user can save there. Each stream is readable by its owner alone.
RUN install -d -m 1777 /streams
USER bayesrecon
# The levels of x86-64 that the image serves without compiling, besides that of the processor that builds it.
ARG CPU_LEVELS="v2 v3 v4"
RUN bayesrecon warm --cpu-levels ${CPU_LEVELS}

# OpenRecon accepts only images that run as root: build with --build-arg RUN_AS=root.
ARG RUN_AS=bayesrecon
USER ${RUN_AS}

ARG OPENRECON_LABEL=""
LABEL "com.siemens-healthineers.magneticresonance.openrecon.metadata:1.1.0"="${OPENRECON_LABEL}"
EXPOSE 9002
HEALTHCHECK --interval=30s --timeout=60s --start-period=120s CMD ["python", "/opt/bayesrecon/healthcheck.py"]
CMD ["bayesrecon", "serve", "--host", "0.0.0.0", "--port", "9002"]
