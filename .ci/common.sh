# Sourced by the scripts here. Under .ci/run they share one folder, and what is built in it.
set -euo pipefail
cd "$(dirname "$0")/.."
root=$PWD
if [ -z "${IQP_CI_WORK:-}" ]; then
  IQP_CI_WORK=$(mktemp -d)
  export IQP_CI_WORK
  trap 'rm -rf "$IQP_CI_WORK"' EXIT
fi
work=$IQP_CI_WORK
export PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_QUIET=1

source .ci/debian.sh
require_packages ccache
# Each source is unpacked into the same folder, so the cache serves all but its first build.
export CMAKE_CXX_COMPILER_LAUNCHER=ccache CCACHE_BASEDIR=$work CCACHE_NOHASHDIR=1
export CCACHE_SLOPPINESS=include_file_mtime,include_file_ctime
strict=-Ccmake.define.IQP_WERROR=ON

working_tree() {
  git -C "$root" ls-files -z --cached --others --exclude-standard |
    tar -C "$root" --null --ignore-failed-read -cf - -T -
}

# A venv with the declared build requirements, and the tools that they would fetch.
require_builder() {
  [ -d "$work/builder" ] && return
  python3 -m venv "$work/builder"
  python3 -c 'import tomllib
print(*tomllib.load(open("pyproject.toml", "rb"))["build-system"]["requires"], sep="\n")' |
    "$work/builder/bin/pip" install build cmake ninja -r /dev/stdin
}

# Usage: build FOLDER OPTION... < TAR. The options are those of `python -m build`.
build() {
  require_builder </dev/null
  rm -rf "$work/source"
  mkdir "$work/source"
  tar -xf - -C "$work/source" --strip-components "${strip:-0}"
  PATH="$work/builder/bin:$PATH" python -m build --no-isolation --outdir "$work/$1" \
    -Cbuild-dir=build "${@:2}" "$work/source" >"$work/build.log" 2>&1 ||
    { cat "$work/build.log" && false; }
}

# Sets `wheel` to the working tree's.
require_wheel() {
  [ -d "$work/dist" ] || working_tree | build dist --sdist --wheel "$strict"
  wheel=$(echo "$work"/dist/*.whl)
}

# A fresh venv with that wheel, and the newest of what the tests, linters and docs need.
require_venv() {
  require_wheel
  [ -d "$work/venv" ] && return
  python3 -m venv "$work/venv"
  "$work/venv/bin/pip" install --no-compile "$wheel[test,lint,docs]"
}
