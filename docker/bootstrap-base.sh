#!/bin/bash
# Make a base image without an image registry: docker/bootstrap-base.sh TAG. An image with that tag is kept.
# As root on Debian, with mmdebstrap or the slower debootstrap. Packages come from where this machine's apt gets its own.
set -euo pipefail
source "$(dirname "$0")/engine.sh"

tag=$1
if "${ENGINE[@]}" image inspect "$tag" >/dev/null 2>&1; then exit 0; fi
release=$(source /etc/os-release && echo "$VERSION_CODENAME")
# shellcheck disable=SC2016
mirror=$(apt-get indextargets --format '$(REPO_URI)' "Codename: $release" "Origin: Debian" | sed -n 1p)
if [[ -z $mirror ]]; then
    echo "error: apt knows no Debian archive for $release; run apt-get update, or set BASE_IMAGE" >&2
    exit 1
fi

bootstrap=$(command -v mmdebstrap || command -v debootstrap)
work=$(mktemp -d)
trap 'rm -rf --one-file-system "$work"' EXIT
if ! "$bootstrap" --variant=minbase --include=python3,python3-venv "$release" "$work/root" "$mirror" &>"$work/log"; then
    tail -n 20 "$work/log" >&2
    exit 1
fi
# Leave nothing of this machine's network settings in the image.
(
    cd "$work/root"
    rm -rf var/cache/apt/* var/lib/apt/lists/* var/log/* usr/share/{doc,man,locale}/* etc/apt/sources.list
    truncate --size 0 etc/resolv.conf etc/hostname
)
tar -C "$work/root" --one-file-system -c . |
    "${ENGINE[@]}" import --change "ENV PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin" - "$tag" >/dev/null
