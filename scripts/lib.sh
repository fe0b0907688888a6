# shellcheck shell=bash
# Shared by the scripts: installing what is missing, and a throw-away PostgreSQL.

# Installs Debian packages, as root or through sudo.
install_packages() {
  local sudo=()
  [ "$(id -u)" = 0 ] || sudo=(sudo)
  if ! command -v apt-get >/dev/null; then
    echo "Please install: $*" >&2
    return 1
  fi
  echo "Installing $*" >&2
  "${sudo[@]}" apt-get update -qq
  "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >/dev/null
}

# need COMMAND PACKAGE...
need() {
  command -v "$1" >/dev/null || install_packages "${@:2}"
}

# The app's tools need a newer Node than Debian 12 has. Node's own npm package then provides one, under target.
need_node() {
  need npm nodejs npm
  node -e 'const [major, minor] = process.versions.node.split(".").map(Number); process.exit(major > 22 || major === 22 && minor >= 12 || major === 20 && minor >= 19 ? 0 : 1)' && return 0
  [ -x target/node/node_modules/.bin/node ] || npm install --prefix target/node --no-audit --no-fund node@22
  PATH=$PWD/target/node/node_modules/.bin:$PATH
}

# need_node_modules FOLDER
need_node_modules() {
  need_node
  [ "$1/node_modules/.package-lock.json" -nt "$1/package-lock.json" ] || npm --prefix "$1" ci --no-audit --no-fund --ignore-scripts
}

# need_python_packages FOLDER REQUIREMENT... keeps them in a virtual environment of their own.
need_python_packages() {
  [ "$(cat "$1/installed" 2>/dev/null)" != "${*:2}" ] || return 0
  python3 -c 'import ensurepip' 2>/dev/null || install_packages python3 python3-venv
  python3 -m venv "$1"
  "$1/bin/pip" install --quiet "${@:2}"
  echo "${*:2}" >"$1/installed"
}

# need_conda_packages FOLDER PACKAGE... does nothing without micromamba, and their tests then say that they were skipped.
need_conda_packages() {
  command -v micromamba >/dev/null || return 0
  [ "$(cat "$1/installed" 2>/dev/null)" != "${*:2}" ] || return 0
  rm -rf "$1"
  micromamba create --quiet --yes --prefix "$PWD/$1" --channel conda-forge "${@:2}" >/dev/null
  echo "${*:2}" >"$1/installed"
}

free_port() {
  node -e 'const s = net.createServer().listen(0, "127.0.0.1", () => { console.log(String(s.address().port)); s.close(); })'
}

postgres_bin() {
  local initdb
  initdb=$(command -v initdb || printf '%s\n' /usr/lib/postgresql/*/bin/initdb | sort -V | tail -n 1)
  [ -x "$initdb" ] && dirname "$(realpath "$initdb")"
}

# PostgreSQL refuses to run as root.
as_postgres() {
  if [ "$(id -u)" = 0 ]; then (cd / && runuser -u nobody -- "$@"); else "$@"; fi
}

# start_postgres [SETTING...] sets POSTGRES_URL. Pair it with `trap stop_postgres EXIT`.
start_postgres() {
  postgres_bin >/dev/null || install_packages postgresql
  POSTGRES_BIN=$(postgres_bin)
  POSTGRES_DIR=$(mktemp -d)
  [ "$(id -u)" != 0 ] || chown nobody "$POSTGRES_DIR"
  local port password
  port=$(free_port)
  password=$(od -An -N16 -tx1 /dev/urandom | tr -d ' \n')
  echo "$password" | as_postgres tee "$POSTGRES_DIR/password" >/dev/null
  as_postgres "$POSTGRES_BIN/initdb" --pgdata "$POSTGRES_DIR/data" --username daybook --auth md5 \
    --pwfile "$POSTGRES_DIR/password" --encoding UTF8 --locale C --no-sync >/dev/null
  printf '%s\n' "listen_addresses = '127.0.0.1'" "port = $port" "unix_socket_directories = ''" \
    "max_connections = 500" "$@" >>"$POSTGRES_DIR/data/postgresql.conf"
  control_postgres start
  export POSTGRES_URL="postgres://daybook:$password@127.0.0.1:$port/postgres"
}

control_postgres() {
  as_postgres "$POSTGRES_BIN/pg_ctl" --pgdata "$POSTGRES_DIR/data" --log "$POSTGRES_DIR/log" --wait "$@" >/dev/null
}

stop_postgres() {
  [ -n "${POSTGRES_DIR:-}" ] || return 0
  control_postgres --mode immediate stop || true
  rm -rf "$POSTGRES_DIR"
}
