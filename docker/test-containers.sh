#!/bin/bash
# Build the server image, stream a scan through a running container, and compare the result with offline replay.
# `bayesrecon` and its `python` must be on PATH. Without BASE_IMAGE, root on Debian bootstraps a base of its own, so no
# image registry is needed; anyone else gets the Dockerfile's default.
set -euo pipefail
cd "$(dirname "$0")/.."
source docker/engine.sh
export CONTAINER_ENGINE CPU_LEVELS=${CPU_LEVELS:-v2}

image=localhost/bayesrecon-test
container=bayesrecon-test-$$
volume=$container-streams
work=$(mktemp -d)
finish() {
    if (($?)); then "${ENGINE[@]}" logs "$container" >&2 || true; fi
    "${ENGINE[@]}" rm --force "$container" "$container-emulated" >/dev/null 2>&1 || true
    "${ENGINE[@]}" volume rm "$volume" >/dev/null 2>&1 || true
    "${ENGINE[@]}" rmi "$image" >/dev/null 2>&1 || true
    rm -rf "$work"
}
trap finish EXIT
step() { echo "[${SECONDS} s] $*"; }
fail() { echo "FAILED: $*" >&2 && exit 1; }

step "offline replay, in the background"
{
    bayesrecon simulate -o "$work/scan.h5" --object asymmetric --matrix 64 80 --coils 4 --slices 3 --acceleration 3
    bayesrecon recon "$work/scan.h5" -o "$work/offline.h5"
    bayesrecon simulate -o "$work/slice.h5" --object asymmetric --matrix 48 40 --coils 4 --acceleration 2
    bayesrecon recon "$work/slice.h5" -o "$work/native.h5"
} >"$work/offline.log" 2>&1 &
replay=$!

if [[ -z ${BASE_IMAGE:-} && $EUID == 0 ]] && command -v mmdebstrap debootstrap >/dev/null; then
    export BASE_IMAGE=localhost/bayesrecon-base
    step "bootstrapping $BASE_IMAGE, unless it is there"
    docker/bootstrap-base.sh "$BASE_IMAGE"
fi

step "building $image"
BUILDAH_LAYERS=false docker/build.sh "$image" --force-rm >"$work/build.log" 2>&1 || { tail -n 40 "$work/build.log" >&2 && fail "the build"; }
wait "$replay" || { cat "$work/offline.log" >&2 && fail "offline replay"; }

# QEMU stands in for a processor without AVX, and ends the program at any instruction that such a one lacks.
emulated=
if [[ $(uname -m) == x86_64 && $CPU_LEVELS == *v2* ]] && qemu=$(command -v qemu-x86_64-static); then
    step "reconstructing in the image on an emulated Nehalem, in the background"
    "${ENGINE[@]}" run --rm --interactive --name "$container-emulated" "${RUN_FLAGS[@]}" --network none \
        --volume "$qemu:/qemu:ro" "$image" sh -c \
        '/qemu -cpu Nehalem /opt/bayesrecon/bin/python -m gadgets.cli recon - -o /tmp/result.h5 && cat /tmp/result.h5' \
        <"$work/slice.h5" >"$work/emulated.h5" 2>"$work/emulated.log" &
    emulated=$!
else
    step "skipping the test on another processor, which needs x86-64, the level v2 and qemu-x86_64-static"
fi

inside() { "${ENGINE[@]}" exec "$container" "$@"; }

# Start the server with these flags for the engine, and compare what it makes of the scan with offline replay.
# `saving` holds flags for the server.
saving=()
serve_scan() {
    port=$(python -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])')
    if [[ $CONTAINER_ENGINE == podman ]]; then # its port forwarding needs firewall rights that CI jobs seldom have
        start=(--no-healthcheck) # scheduling it needs systemd; its script is run by hand below
        start+=(--network host --env "HEALTHCHECK_PORT=$port" "$image" bayesrecon serve --host 127.0.0.1 --port "$port")
    else
        start=(--publish "127.0.0.1:$port:9002" "$image")
        if ((${#saving[@]})); then start+=(bayesrecon serve --host 0.0.0.0); fi
    fi
    start+=("${saving[@]}")
    "${ENGINE[@]}" run --detach --name "$container" "${RUN_FLAGS[@]}" "$@" "${start[@]}" >/dev/null
    for attempt in {1..30}; do
        if inside python /opt/bayesrecon/healthcheck.py 2>/dev/null; then break; fi
        ((attempt < 30)) || fail "the health check never passed"
        sleep 1
    done
    bayesrecon send "$work/scan.h5" -o "$work/online.h5" --overwrite --port "$port" --timeout 300
    python docker/check_container.py "$work/online.h5" "$work/offline.h5" "$work/image.json"
    "${ENGINE[@]}" logs "$container" >"$work/server.log" 2>&1
    if grep compiling "$work/server.log"; then fail "the container had to compile"; fi
}

stop_server() {
    "${ENGINE[@]}" stop --time 30 "$container" >/dev/null
    status=$("${ENGINE[@]}" inspect --format '{{.State.ExitCode}}' "$container")
    [[ $status == 0 ]] || fail "the server left with status $status on SIGTERM"
    "${ENGINE[@]}" rm "$container" >/dev/null
}

step "streaming a scan through the container"
"${ENGINE[@]}" image inspect "$image" >"$work/image.json"
serve_scan
if [[ ${BASE_IMAGE:-} == localhost/bayesrecon-base ]]; then
    sources=$(inside grep -rlsE '^(deb |URIs:|index-url)' /etc /run /opt/bayesrecon/pip.conf || true)
    [[ -z $sources ]] || fail "this machine's package sources were left in the image: $sources"
fi
[[ -n $(inside find /var/cache/bayesrecon -name '*.kernel') ]] || fail "the image has no compiled kernels"
compiled=$("${ENGINE[@]}" diff "$container" | grep '\.kernel$' || true)
[[ -z $compiled ]] || fail "the container had to compile: $compiled"
stop_server

step "the same as another user, on a read-only file system, saving streams to a volume"
saving=(--save-streams /streams)
locked=(--user 4242:4242 --read-only --env HOME=/nonexistent --volume "$volume:/streams")
if [[ $CONTAINER_ENGINE == podman ]]; then locked+=(--read-only-tmpfs=false); fi
serve_scan "${locked[@]}"
if inside touch /tmp/writable 2>/dev/null; then fail "the file system was not read-only"; fi
[[ -n $(inside find /streams -name '*.mrd' -user 4242 -perm 600) ]] || fail "no stream was saved for its owner alone"
stop_server

if [[ -n $emulated ]]; then
    wait "$emulated" || { cat "$work/emulated.log" >&2 && fail "the image does not run on another processor"; }
    if grep compiling "$work/emulated.log"; then fail "the image had to compile on another processor"; fi
    python docker/check_processor.py "$work/emulated.h5" "$work/native.h5"
fi
step "the container test passed"
