#!/usr/bin/env bash
# Installs whatever is missing of the programs that `.ci/run`, the service tests and the peer tests need: Debian's
# packages, and Kubernetes, MySQL, Go and Node 24 from conda-forge. Those four go into a cache folder, which is all that is
# printed to standard output. The tests find Kubernetes and MySQL there; add its `go/bin` to the PATH for the peer tests,
# and its `node24/bin` to run on Node 24.
set -euo pipefail

cache=${XDG_CACHE_HOME:-$HOME/.cache}/clove-test-programs

fail() {
  echo "$0: $1" >&2
  exit 1
}
has() { command -v "$1" >/dev/null; }
is_installed() { [ "$(dpkg-query -W -f '${db:Status-Status}' "$1" 2>/dev/null)" = installed ]; }

install_from_debian() {
  has apt-get || fail "this needs Debian's apt-get; elsewhere, install the programs that this script names by hand"
  local missing=() as_root=() package
  for package in postgresql postgresql-client pgbouncer mariadb-server-core mariadb-client-core nats-server chromium \
    strace python3-venv python3-grpcio python3-protobuf python3-avro python3-snappy; do
    is_installed "$package" || missing+=("$package")
  done
  # Any build of these will do, and Debian's may not be installable beside another.
  has javac || missing+=(default-jdk-headless)
  has mvn || missing+=(maven)
  [ ${#missing[@]} -gt 0 ] || return 0

  [ "$(id -u)" -eq 0 ] || as_root=(sudo)
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}"
}

# Takes a folder's name in the cache, the program that it must hold, and the packages.
install_from_conda_forge() {
  [ ! -x "$cache/$1/bin/$2" ] || return 0
  has micromamba || fail "$3 comes from conda-forge, but micromamba is not installed; install it, and run this again"
  micromamba create --yes --quiet --prefix "$cache/$1" --override-channels --channel conda-forge "${@:3}"
}

{
  install_from_debian
  install_from_conda_forge kubernetes kube-apiserver kubernetes-server=1.34 kubernetes-client=1.34 etcd=3.4
  install_from_conda_forge mysql mysqld mysql-server=9 mysql-client=9
  has go || install_from_conda_forge go go go-nocgo=1.26
  [[ $(node --version 2>/dev/null) == v24.* ]] || install_from_conda_forge node24 node nodejs=24
} >&2
echo "$cache"
