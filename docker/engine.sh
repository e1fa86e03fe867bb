# Sourced by the other scripts: chooses the container engine and the flags it needs on this machine.
# Sets ENGINE (a command), BUILD_FLAGS and RUN_FLAGS (arrays). CONTAINER_ENGINE=docker or podman overrides the choice.

if [[ -z ${CONTAINER_ENGINE:-} ]]; then
    if timeout 20 docker info >/dev/null 2>&1; then
        CONTAINER_ENGINE=docker
    elif command -v podman >/dev/null; then
        CONTAINER_ENGINE=podman
    else
        echo "error: neither a running docker nor podman was found" >&2
        exit 1
    fi
fi

ENGINE=("$CONTAINER_ENGINE")
BUILD_FLAGS=()
RUN_FLAGS=()
if [[ $CONTAINER_ENGINE == podman ]]; then
    # These also work inside a virtual machine or CI job that may not raise limits or nest namespaces.
    RUN_FLAGS=(--ulimit nofile=1024:1024 --ulimit nproc=1024:1024)
    BUILD_FLAGS=(--format docker --isolation chroot "${RUN_FLAGS[@]}") # the OCI format has no health check
    if command -v runc >/dev/null; then ENGINE+=(--runtime runc); fi
fi
