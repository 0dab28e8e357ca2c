# shellcheck shell=bash
# What tests/run and .ci/run share. Source it from the project's root.

failed_stages=()

# stage TITLE COMMAND...: runs the command, prints its time, and notes a failure for finish.
stage() {
    local title=$1 start=$SECONDS verdict=ok
    shift
    echo "=== $title"
    "$@" || verdict=FAILED
    echo "=== $title: $verdict in $((SECONDS - start)) s"
    [ $verdict = ok ] || { failed_stages+=("$title") && false; }
}

finish() {
    if [ ${#failed_stages[@]} -gt 0 ]; then
        printf '=== FAILED: %s\n' "${failed_stages[@]}"
        exit 1
    fi
    echo "=== All stages passed in $SECONDS s"
}

# build DIR TYPE SANITIZERS [TARGET...]
build() {
    cmake -S . -B "$1" -DCMAKE_BUILD_TYPE="$2" -DVARVE_SANITIZE="$3" -DVARVE_TESTS=ON \
        -DVARVE_WERROR="${CI:-OFF}" -G Ninja >/dev/null &&
        ninja -C "$1" -j "$(nproc)" -k 0 --quiet "${@:4}"
}

# The sanitizers of gcc 12 cannot cope with the address randomisation of recent kernels.
sanitized() {
    if setarch -R true 2>/dev/null; then
        setarch -R "$@"
    else
        "$@"
    fi
}

# system_tests BINARY [PYTEST ARGUMENT...]. They wait more than they compute.
system_tests() {
    VARVE=$1 sanitized /usr/bin/python3 -m pytest -q -ra -n "$(($(nproc) < 8 ? $(nproc) + 1 : 8))" \
        --durations=10 "${@:2}"
}

all_tests() {
    stage "Build with ASan and UBSan" build build-asan Checked address,undefined &&
        stage "Unit tests" sanitized ctest --test-dir build-asan -j "$(nproc)" --timeout 600 \
            --output-on-failure --no-tests=error
    # ctest shows only the output of failures, and the simulator's seeds are new at each run.
    grep -sh ' seeds from ' build-asan/Testing/Temporary/LastTest.log
    stage "Build" build build RelWithDebInfo "" varve varve_shared manual &&
        stage "Build release 0.1.0" tests/system/old_release.py &&
        stage "System tests" system_tests build/varve
}
