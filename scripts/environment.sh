# Sourced by the other scripts: system packages and the virtual environment.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=${MAXTREE_VENV:-$root/.venv}
constraints=${MAXTREE_CONSTRAINTS:-constraints.txt} # relative to the root, as pip splits this name at spaces
python=${PYTHON:-python3}
pip_options=(--quiet --disable-pip-version-check)

qt_packages=(
    fonts-dejavu-core libdbus-1-3 libegl1 libfontconfig1 libgl1 libgl1-mesa-dri libglib2.0-0 libglx-mesa0
    libgssapi-krb5-2 libice6 libsm6 libx11-xcb1 libxcb-cursor0 libxcb-icccm4 libxcb-image0 libxcb-keysyms1
    libxcb-randr0 libxcb-render-util0 libxcb-shape0 libxcb-util1 libxcb-xfixes0 libxcb-xinerama0
    libxkbcommon-x11-0
)

# Installs the Debian packages that are missing, or prints the command that does and fails.
need_packages() {
    command -v dpkg-query > /dev/null || return 0
    local package missing=() as_root=()
    for package in "$@"; do
        # Newer releases add t64 to some libraries' names.
        [[ $(dpkg-query -W -f '${db:Status-Status} ' "$package" "${package}t64" 2> /dev/null) =~ (^| )installed ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    ((EUID == 0)) || as_root=(sudo -n)
    if "${as_root[@]}" true 2> /dev/null; then
        echo "Installing system packages: ${missing[*]}" >&2
        "${as_root[@]}" apt-get update -qq >&2 || true
        "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
            apt-get install -y -qq --no-install-recommends "${missing[@]}" > /dev/null && return 0
    fi
    echo "System packages are missing. Run this, then try again:" >&2
    echo "    sudo apt-get update && sudo apt-get install -y ${missing[*]}" >&2
    return 1
}

need_venv() {
    if [[ ! -x $venv/bin/pip ]]; then
        if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
            echo "napari-maxtree needs Python 3.11 or later; name one with PYTHON=..." >&2
            return 1
        fi
        "$python" -c 'import ensurepip' 2> /dev/null || need_packages python3-venv
        "$python" -m venv "$venv"
    fi
}

# pip install, held to the constraints, also in the environment in which it builds this project.
install_locked() {
    (
        cd "$root"
        PIP_CONSTRAINT=$constraints PIP_BUILD_CONSTRAINT=$constraints \
            "$venv/bin/python" -m pip install "${pip_options[@]}" "$@" >&2
    )
}

# Changes whenever the packages to install do.
requirements_checksum() {
    (cd "$root" && cat pyproject.toml "$constraints" | cksum | cut -d " " -f 1)
}

# Makes the environment with the project and these extras, unless it has them at the present versions.
need_environment() {
    local stamp=$venv/installed-$1 wanted
    wanted="$root $(requirements_checksum)"
    need_venv
    if [[ ! -f $stamp || $(< "$stamp") != "$wanted" ]]; then
        echo "Installing Python packages into $venv (a few minutes, once)" >&2
        install_locked --editable ".[$1]"
        echo "$wanted" > "$stamp"
        installed_now=1
    fi
    export PATH=$venv/bin:$PATH
}
