# shellcheck shell=bash
# Sourced by every script: moves to the checkout and names the cache.
set -euo pipefail

export BOWLINE_CACHE=${BOWLINE_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/bowline}
[[ $BOWLINE_CACHE == /* ]] || BOWLINE_CACHE=$PWD/$BOWLINE_CACHE
cd "$(dirname "${BASH_SOURCE[0]}")/.."

# Newest first.
HAPROXY_SERIES=(3.4 3.2 3.0)

say() { echo "$*" >&2; }

die() {
  say "error: $*"
  exit 1
}

have() { type -P "$@" >/dev/null; }

# Prints "3.4" for an HAProxy 3.4.7, and nothing for a program that does not run.
series_of() {
  { "$1" -v 2>/dev/null || true; } | sed -n '1s/^HAProxy version \([0-9]*\.[0-9]*\).*/\1/p'
}

has_haproxy() { [[ $(series_of "$BOWLINE_CACHE/haproxy-$1/haproxy") == "$1" ]]; }

# Prints the path of an HAProxy that bowline supports, preferring the machine's own.
suitable_haproxy() {
  local series
  if [[ $(series_of haproxy) == 3.* ]]; then
    command -v haproxy
    return
  fi
  scripts/install haproxy >&2 || true
  for series in "${HAPROXY_SERIES[@]}"; do
    if has_haproxy "$series"; then
      echo "$BOWLINE_CACHE/haproxy-$series/haproxy"
      return
    fi
  done
  die "no HAProxy 3.0 or later: install one and put it on the PATH"
}

# Says what cannot run here. CI must run everything, so there it is a failure.
cannot_run() {
  [[ ${CI:-} != true ]] || die "cannot run $1"
  say "NOT RUN: $1"
}

# Installs what the end-to-end cluster needs, and prints why it cannot run here, if it cannot.
e2e_obstacle() {
  scripts/install haproxy >&2 || true
  if ((EUID)); then
    echo "it needs root, to run containers as other users"
  elif ! have openssl || ! unshare --net --pid --fork --mount-proc \
    sh -c 'ip link add name probe type bridge && nft add table ip probe' 2>/dev/null; then
    echo "it needs openssl, ip, nft, unshare and the right to make namespaces"
  elif ! has_haproxy 3.4; then
    echo "HAProxy 3.4 is not installed"
  elif ! scripts/install linters cluster gateway >&2; then
    echo "pytest, the Kubernetes programs or the Gateway API suite could not be installed"
  fi
}
