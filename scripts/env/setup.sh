# Sourced by scripts/in-env, with $root set: makes whatever is missing or stale, and enters it.

say() { printf 'nls_ros: %s\n' "$*" >&2; }
fail() { say "$*"; exit 2; }

# step NAME KEY MESSAGE COMMAND: runs the command unless it last succeeded with the same key.
step() {
  local stamp=$home/$1.done log=$home/$1.log key
  key=$(printf '%s %s' "$root" "$2" | cksum)
  [ "$(cat "$stamp" 2>/dev/null)" = "$key" ] && return
  say "$3"
  rm -f "$stamp"
  if ! "$4" >"$log" 2>&1 </dev/null; then
    tail -n 30 "$log" >&2
    fail "that failed; the whole output is in $log"
  fi
  echo "$key" >"$stamp"
}

python_has() { "$python" -c "$1" 2>/dev/null; }

python_suits_wheels() {
  python_has 'import sys; sys.exit(not (3, 10) <= sys.version_info[:2] <= (3, 13))'
}
python_has_venv() { python_has 'import ensurepip'; }
python_has_headers() {
  python_has 'import sysconfig; open(sysconfig.get_path("include") + "/Python.h")'
}

# A distribution builds its Python with profile-guided optimization, which pyenv leaves out.
prefer_system_python() {
  local named=$python
  python=/usr/bin/python3
  python_suits_wheels && python_has_venv && python_has_headers || python=$named
}

install_system_tools() {
  local missing=()
  command -v cmake >/dev/null || missing+=(cmake)
  command -v make >/dev/null || missing+=(make)
  command -v c++ >/dev/null || missing+=(g++)
  python_has_venv || missing+=(python3-venv)
  python_has_headers || missing+=(python3-dev)
  [ ${#missing[@]} = 0 ] && return
  if [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null; then
    say "installing ${missing[*]}"
    { apt-get update -qq && apt-get install -qq -y "${missing[@]}"; } >&2 && return
  fi
  fail "system tools are missing; install them with: sudo apt-get install ${missing[*]}"
}

pip_install() {
  "$venv/bin/python" -m pip install --disable-pip-version-check --no-compile -c "$pins" "$@"
}

make_wheel_environment() {
  rm -rf "$venv" "$home"/{tf2,drivers,package,*.done} &&
    "$python" -m venv "$venv" &&
    pip_install -r "$lists/runtime.in"
}

install_ros() { pip_install -r "$lists/ros.in" && "$venv/bin/python" "$lists/mend_wheels.py"; }

# It sees all that the sourced ROS's Python sees, even if that is a virtual environment itself.
# ROS was built against the NumPy there, so that is the one version to hold.
make_system_environment() {
  rm -rf "$venv" "$home"/{tf2,drivers,package,*.done} &&
    "$python" -m venv --system-site-packages "$venv" &&
    "$python" -c 'import site; print(*site.getsitepackages(), sep="\n")' \
      >"$("$venv/bin/python" -c 'import site; print(site.getsitepackages()[0])')/sourced.pth" &&
    "$python" -c 'import numpy; print(f"numpy=={numpy.__version__}")' >"$pins" &&
    pip_install -r "$lists/runtime.in"
}

install_test_tools() { pip_install -r "$lists/test.in" -r "$lists/bench.in"; }

# build SOURCE NAME: the install holds links, so an edit to a Python file needs no new build.
build() {
  rm -rf "${home:?}/$2/install"
  python -m colcon --log-base "$home/$2/log" build --symlink-install --paths "$1" \
    --build-base "$home/$2/build" --install-base "$home/$2/install" \
    --cmake-args -DBUILD_TESTING=OFF -DCMAKE_BUILD_TYPE=Release \
    "-DPython3_EXECUTABLE=$venv/bin/python" ${wheels:+"-DCMAKE_PROJECT_INCLUDE=$quick_build"}
}
build_tf2() { build "$lists/tf2_msgs" tf2; }
build_drivers() { build "$lists/driver_msgs" drivers; }
# CMake refuses headers from inside a package's own folder, where .env is. So it builds from links.
build_package() {
  mkdir -p "$home/package/source" &&
    ln -sf "$root"/{package.xml,CMakeLists.txt,msg,nls_ros,launch,config,scripts} \
      "$home/package/source" &&
    build "$home/package/source" package
}
# From the checkout, whose cache the install shares, so that this need not wait for the build.
compile_kernels() { PYTHONPATH=$root python "$root/scripts/nodes/nls" compile; }

set_up_package() {
  step package "$files $(cat "$root"/{package.xml,CMakeLists.txt,msg/*} "$quick_build")" \
    "building nls_ros" build_package
}

set_up_extras() {
  [ -z "$own_tf2" ] || step tf2 "$(cat "$lists"/tf2_msgs/msg/*)" "building tf2_msgs" build_tf2
  [ -z "$with_test_tools" ] || step tools "$(cat "$lists"/{test,bench}.in)" \
    "installing the test and benchmark tools" install_test_tools
  [ -z "$with_test_tools" ] || step drivers "$(cat "$lists"/driver_msgs/msg/*)" \
    "building the tests' driver messages" build_drivers
}

set_up_ros() {
  [ -z "$wheels" ] || step ros "" "installing ROS 2 Jazzy into .env" install_ros
  set_up_package | set_up_extras
}

set_up_kernels() {
  step kernels "$files $(cd "$root" && grep -E '^nls_ros/.*\.py$' <<<"$files" | xargs cat)" \
    "compiling the inner loops" compile_kernels
}

enter() {
  set +u
  # shellcheck disable=SC1090
  source "$home/$1/install/local_setup.bash"
  set -u
}

# Python is to keep the bytecode of what it imports: pip compiles none, as most is never used.
unset PYTHONDONTWRITEBYTECODE
lists=$root/scripts/env
quick_build=$lists/python_messages.cmake
python=${PYTHON:-python3}
command -v "$python" >/dev/null ||
  fail "Python is missing; install it with: sudo apt-get install python3"

if [ -z "${NLS_ENV:-}" ]; then
  if [ -n "${AMENT_PREFIX_PATH:-}" ] && python_has 'import rclpy'; then
    NLS_ENV=$root/.env/${ROS_DISTRO:-sourced}
  else
    NLS_ENV=$root/.env/wheels
  fi
fi
home=$NLS_ENV
venv=$home/venv
mkdir -p "$home"
touch "$root/.env/COLCON_IGNORE"
exec 9>"$home/lock"
flock 9

[ "$home" != "$root/.env/wheels" ] || [ -n "${PYTHON:-}" ] || prefer_system_python
[ -e "$home/package.done" ] || install_system_tools
if [ "$home" = "$root/.env/wheels" ]; then
  wheels=yes own_tf2=yes
  [ "$(uname -sm)" = "Linux x86_64" ] ||
    fail "the ROS 2 wheels are for x86_64 Linux only; source a ROS 2 first (docs/install.md)"
  python_suits_wheels ||
    fail "the ROS 2 wheels need Python 3.10 to 3.13; name one with PYTHON=python3.12"
  pins=$lists/pins.txt
  step python "$(cat "$pins" "$lists"/{runtime,ros}.in)" \
    "installing the Python libraries into .env; the whole set-up takes a few minutes" \
    make_wheel_environment
  export PATH=$venv/bin:$PATH AMENT_PREFIX_PATH=$venv CMAKE_PREFIX_PATH=$venv
  export RMW_IMPLEMENTATION=rmw_fastrtps_cpp
else
  wheels='' own_tf2=''
  python_has 'import tf2_msgs' || own_tf2=yes
  python_has 'import colcon_core' ||
    fail "colcon is missing; install it with: sudo apt-get install python3-colcon-common-extensions"
  pins=$home/pins.txt
  step python "$(cat "$lists/runtime.in")" "installing the Python libraries into .env" \
    make_system_environment
  # A ROS from wheels sets its library path only as its own Python starts.
  LD_LIBRARY_PATH=$("$python" -c 'import os; print(os.environ.get("LD_LIBRARY_PATH", ""))')
  export PATH=$venv/bin:$PATH LD_LIBRARY_PATH
fi

files=$(cd "$root" && find nls_ros launch config scripts/nodes -type f ! -path '*/__pycache__/*' | sort)
# Nothing flows through these pipes. They run steps side by side, and unlike & let Ctrl-C end all.
set_up_kernels | set_up_ros

[ -z "$own_tf2" ] || enter tf2
[ -z "$with_test_tools" ] || enter drivers
enter package
export PATH=$home/package/install/nls_ros/lib/nls_ros:$PATH

exec 9>&-
export NLS_ENV
