# shellcheck shell=bash
# Functions that the scripts in this folder share. Those that install a tool do so only if it is
# missing, and print nothing unless they fail.

tools=${TMPDIR:-/tmp}

step() {
    printf '\n== %s (at %d s)\n' "$1" "$SECONDS"
}

fail() {
    echo "${0##*/}: $*" >&2
    exit 1
}

# run_checks NAME...: calls the script's function `check_NAME` for each name.
run_checks() {
    local name
    for name; do
        declare -F "check_$name" >/dev/null || fail "there is no check named $name"
        printf '\n== %s\n' "$name"
        TIMEFORMAT="== $name took %0R s, and of CPU %0U s + %0S s"
        time "check_$name"
    done
}

# one_at_a_time NAME COMMAND...
# Parts of CI run side by side, and a package manager fails if another copy of it is running.
one_at_a_time() {
    { flock 9 && "${@:2}" 9>&-; } 9>"$tools/tower-sigv4-$1.lock"
}

# quietly COMMAND...: shows the command's output only if it fails.
quietly() {
    local output
    output=$("$@" 2>&1 </dev/null) || fail "this failed: $*"$'\n'"$output"
}

# debian_packages PACKAGE...
debian_packages() {
    command -v apt-get >/dev/null || fail "this needs Debian, for the packages $*"
    local package missing=()
    for package; do
        [[ $(dpkg-query --show --showformat '${db:Status-Status}' "$package" 2>&1) == installed ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    local as_root=(env DEBIAN_FRONTEND=noninteractive)
    ((EUID == 0)) || as_root=(sudo "${as_root[@]}")
    # The packages' system services are not wanted. Debian starts none while policy-rc.d exits with 101.
    one_at_a_time apt quietly "${as_root[@]}" bash -ec '
        policy=/usr/sbin/policy-rc.d
        if [[ ! -e $policy ]]; then
            trap "rm $policy" EXIT
            install -m 755 <(printf "%s\n" "#!/bin/sh" "exit 101") $policy
        fi
        apt-get update
        apt-get install --yes --no-install-recommends -o DPkg::Lock::Timeout=600 "$@"' - "${missing[@]}"
}

# conda_packages FOLDER ARGUMENT...: installs from conda-forge into $tools/FOLDER, and puts it first on the path.
conda_packages() {
    local prefix=$tools/$1
    if [[ ! -e $prefix/installed ]]; then
        need_micromamba
        one_at_a_time conda quietly micromamba create --yes --prefix "$prefix" --channel conda-forge "${@:2}"
        touch "$prefix/installed"
    fi
    PATH=$prefix/bin:$PATH
}

need_micromamba() {
    command -v micromamba >/dev/null ||
        fail "micromamba is not on the path. This check needs it to install tools from conda-forge. \
Install micromamba, or run .ci/check, which needs only cargo."
}

# conda_rust VERSION [TARGET...]: makes that version's cargo and rustc the ones on the path.
conda_rust() {
    local target libraries=()
    for target in x86_64-unknown-linux-gnu "${@:2}"; do
        libraries+=("rust-std-$target=$1")
    done
    # The package's dependencies are a C compiler and its libraries, and the system's own will do.
    conda_packages "conda-rust-$1" --no-deps "rust=$1" "${libraries[@]}"
}
