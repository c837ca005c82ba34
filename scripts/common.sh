# shellcheck shell=sh
# What the scripts share. Each sources this from the top of the checkout.

say() {
    echo "==> $*" >&2
}

fail() {
    echo "error: $*" >&2
    exit 2
}

as_root() {
    if [ "$(id -u)" = 0 ]; then
        "$@"
    elif command -v sudo >/dev/null; then
        sudo "$@"
    else
        fail "there is no sudo here; run this as root, then try again: $*"
    fi
}

# One unreachable repository should not stop an installation that does not need it.
update_package_lists() {
    as_root apt-get -qq update >&2 || say "Some package lists could not be updated; going on with those at hand"
}

# Installs whichever of the given Debian packages are missing. Recommendations are left out: SoapySDR's would bring
# in the driver of every radio that it knows.
need_packages() {
    if ! command -v apt-get >/dev/null; then
        say "There is no apt here, so see to it that you have the equivalents of: $*"
        return
    fi
    missing=
    for needed; do
        dpkg-query -W -f '${db:Status-Status}\n' "$needed" 2>/dev/null | grep -qx installed || missing="$missing $needed"
    done
    [ -n "$missing" ] || return 0
    say "Installing the missing system packages:$missing"
    update_package_lists
    # shellcheck disable=SC2086 # The list is to be split into words.
    as_root env DEBIAN_FRONTEND=noninteractive apt-get -q -y -o DPkg::Lock::Timeout=300 install --no-install-recommends $missing >&2 ||
        fail "could not install$missing; mend what apt reports above, then try again"
}

# An old cargo cannot even read Cargo.toml, and does not say why.
need_rust() {
    wanted=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' Cargo.toml)
    PATH=$PATH:${CARGO_HOME:-$HOME/.cargo}/bin
    found=$(cargo --version 2>/dev/null | cut -d ' ' -f 2)
    printf '%s\n' "$wanted" "$found" | sort -V -C ||
        fail "sstvd needs Rust $wanted or later, and this machine has ${found:-none}; get it from https://rustup.rs"
}

# Makes sure of all that `cargo build` needs, and of any packages given.
need_build_tools() {
    need_rust
    need_packages gcc libc6-dev pkg-config libsoapysdr-dev "$@"
}

package_version() {
    sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml | head -n 1
}

# This machine's, if it runs Debian.
debian_mirror() {
    # shellcheck disable=SC2016 # The variable is apt's.
    apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' | grep -v security | head -n 1 | grep . ||
        echo http://deb.debian.org/debian
}

# Lets this machine run the programs of an architecture.
need_emulator() {
    [ "$1" = "$(dpkg --print-architecture)" ] || need_packages qemu-user-static binfmt-support arch-test
}
