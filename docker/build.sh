#!/bin/bash
# Build the server image, with its OpenRecon label: docker/build.sh [TAG [FLAGS FOR THE BUILD...]]
# BASE_IMAGE chooses the base, CPU_LEVELS the kinds of x86-64 to compile for, and RUN_AS=root makes the image
# that OpenRecon needs.
# The label is made by the `python3` on PATH, which needs the project's dependencies.
set -euo pipefail
cd "$(dirname "$0")/.."
source docker/engine.sh

tag=${1:-bayesrecon}
secrets=$(mktemp -d)
trap 'rm -rf "$secrets"' EXIT

# The build uses the package index and certificates that pip uses on this machine.
pip_setting() {
    python3 -m pip config list 2>/dev/null | sed -n "s/^[^=]*\.$1='\(.*\)'\$/\1/p" | sed -n 1p || true
}
echo "[global]" >"$secrets/pip_config"
for name in index-url trusted-host proxy; do
    value=$(pip_setting "$name")
    if [[ -n $value ]]; then echo "$name = $value" >>"$secrets/pip_config"; fi
done
flags=(--secret "id=pip_config,src=$secrets/pip_config")
certificates=$(pip_setting cert)
if [[ -f $certificates ]]; then flags+=(--secret "id=pip_cert,src=$certificates"); fi
if [[ -n ${BASE_IMAGE:-} ]]; then flags+=(--build-arg "BASE_IMAGE=$BASE_IMAGE"); fi
if [[ -n ${CPU_LEVELS:-} ]]; then flags+=(--build-arg "CPU_LEVELS=$CPU_LEVELS"); fi
if [[ -n ${RUN_AS:-} ]]; then flags+=(--build-arg "RUN_AS=$RUN_AS"); fi

if ! label=$(python3 -m gadgets.online.openrecon); then
    echo "error: cannot make the OpenRecon label; activate the environment that has bayesrecon installed" >&2
    exit 1
fi
"${ENGINE[@]}" build "${BUILD_FLAGS[@]}" "${flags[@]}" --build-arg "OPENRECON_LABEL=$label" \
    --file docker/Dockerfile --tag "$tag" "${@:2}" .
