"""The timing method of measure.ts, for the peers in Python. THREADS sets the number of threads."""
import ctypes
import functools
import json
import os
import pathlib
import re
import statistics
import sys
import time

import torch

WARM_UP_SECONDS, MEASURE_SECONDS, TURN_SECONDS, REST_SECONDS, MIN_SAMPLES, QUICK_MS = 1, 1, 0.06, 0.02, 5, 50
# Adam has had a fused kernel on the CPU since 2.4.
FUSED = dict(fused=True) if torch.__version__ >= (2, 4) else {}

torch.set_num_threads(int(os.environ.get("THREADS", os.cpu_count())))


def read_sizes(name):
    return json.loads((pathlib.Path(__file__).resolve().parents[2] / "workloads" / name).read_text(encoding="utf8"))


def about_process(name):
    """Empty except on Linux."""
    path = pathlib.Path("/proc/self", name)
    return path.read_text() if path.exists() else ""


def describe_blas():
    if torch.backends.mkl.is_available():
        return "MKL"
    path = re.search(r"/\S*libopenblas\S*", about_process("maps"))
    if not path:
        return "a BLAS that is neither MKL nor OpenBLAS"
    library = ctypes.CDLL(path[0])
    library.openblas_get_corename.restype = ctypes.c_char_p
    threading = "on OpenMP" if library.openblas_get_parallel() == 2 else "(HELD BACK for want of libopenblas0-openmp)"
    return f"OpenBLAS's {library.openblas_get_corename().decode()} kernel {threading}"


def describe():
    """What this process has really loaded."""
    parts = [
        describe_blas(),
        "oneDNN" if torch.backends.mkldnn.is_available() else "no oneDNN",
        *re.findall(r"CPU capability usage: (.+)", torch.__config__.show()),
        "tcmalloc" if "tcmalloc" in about_process("maps") else "no tcmalloc (HELD BACK for want of libtcmalloc-minimal4)",
        *(["fused Adam"] if FUSED else []),
    ]
    version = re.match(r"\d+\.\d+", torch.__version__)[0]
    return f"PyTorch {version}, with {', '.join(parts)}; threads: {torch.get_num_threads()}"


def sample(step, seconds, least):
    times, end = [], time.perf_counter() + seconds
    while len(times) < least or time.perf_counter() < end:
        start = time.perf_counter()
        step()
        times.append(time.perf_counter() - start)
    return 1000 * statistics.median(times)


def median(step, patience=1):
    sample(step, patience * WARM_UP_SECONDS, 2)
    return sample(step, patience * MEASURE_SECONDS, MIN_SAMPLES)


def short_turn(step):
    def turn():
        first = sample(step, TURN_SECONDS, 1)
        return sample(step, TURN_SECONDS, 1) if first < QUICK_MS else first

    return turn


def counted_turn(step, count):
    def turn():
        start = time.perf_counter()
        for _ in range(count):
            step()
        return 1000 * (time.perf_counter() - start) / count

    return turn


def take_turns(description, prepare, keep=None):
    """Only the `keep` latest tasks stay in memory."""
    turn_for = functools.lru_cache(keep)(prepare)
    print(json.dumps(description), flush=True)
    for line in sys.stdin:
        turn = turn_for(line.strip())
        start, before = time.perf_counter(), time.process_time()
        reply = dict(milliseconds=turn(), cores=(time.process_time() - before) / (time.perf_counter() - start))
        if peak := re.search(r"VmHWM:\s*(\d+)", about_process("status")):
            reply["megabytes"] = int(peak[1]) / 1024
        time.sleep(REST_SECONDS)
        print(json.dumps(reply), flush=True)
