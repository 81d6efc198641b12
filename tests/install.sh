# shellcheck shell=bash
# Functions that install a test dependency if it is missing. Source this file.

# require_command COMMAND DEBIAN_PACKAGE
require_command() {
  if command -v "$1" >/dev/null; then
    return
  fi
  if ! command -v apt-get >/dev/null; then
    echo "$1 is needed on PATH; install it and run this again" >&2
    return 1
  fi
  local as_root=(env DEBIAN_FRONTEND=noninteractive)
  if ((EUID != 0)); then
    as_root=(sudo "${as_root[@]}")
  fi
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" apt-get install -qq --no-install-recommends "$2"
}

# require_node_modules DIRECTORY
require_node_modules() {
  local installed="$1/node_modules/.installed-lockfile"
  if ! cmp -s "$1/package-lock.json" "$installed"; then
    npm --prefix "$1" ci --ignore-scripts --no-audit --no-fund
    cp "$1/package-lock.json" "$installed"
  fi
}
