// Finds a native BLAS, and learns what it is.

import {
  declarationsOf,
  environmentVariable,
  loadLibrary,
  nativeText,
  type NativeType,
  openLibrary,
  platform,
  type Signatures,
} from "../../../host.ts";
import type { NativeGemm } from "../engine.ts";

const CANDIDATES: Record<string, readonly string[]> = {
  darwin: ["/System/Library/Frameworks/Accelerate.framework/Accelerate"],
  win32: ["libopenblas.dll", "openblas.dll", "mkl_rt.3.dll", "mkl_rt.2.dll", "mkl_rt.dll", "libblis.dll"],
  linux: [
    "libopenblas.so.0",
    "libmkl_rt.so.3",
    "libmkl_rt.so.2",
    "libmkl_rt.so",
    "libblis.so.4",
    "libblis.so.5",
    "libblis.so.3",
    "libblas.so.3",
  ],
};

export const REMEDY =
  "Install OpenBLAS (on Debian and Ubuntu, libopenblas0-pthread), or name a library with { library: path }";

/** The system's libraries, and then those of the active conda environment, where the loader does not look. */
export function candidates(): readonly string[] {
  const names = CANDIDATES[platform()!] ?? CANDIDATES.linux;
  const conda = environmentVariable("CONDA_PREFIX");
  if (!conda || platform() === "darwin") return names;
  const folder = platform() === "win32" ? `${conda}\\Library\\bin\\` : `${conda}/lib/`;
  return [...names, ...names.map((name) => folder + name)];
}

function gemmSignature(real: NativeType): NativeType[] {
  return [
    "void",
    "i32",
    "i32",
    "i32",
    "i32",
    "i32",
    "i32",
    real,
    "address",
    "i32",
    "address",
    "i32",
    real,
    "address",
    "i32",
  ];
}

const PRODUCTS = { cblas_sgemm: gemmSignature("f32"), cblas_dgemm: gemmSignature("f64") };

/**
 * Given 1, each keeps its library from starting threads of its own. All but the first may hold only for the thread that
 * calls them, so every thread does. An OpenBLAS built on OpenMP heeds only the second, and macOS has its own from 15.
 */
const LIMITERS = [
  "openblas_set_num_threads",
  "omp_set_num_threads",
  "MKL_Set_Num_Threads_Local",
  "bli_thread_set_num_threads",
  "BLASSetThreading",
];

/** For the limiters whose setting can be read back, what reads it. MKL's returns the setting that it replaces. */
const READERS: Record<string, string> = {
  openblas_set_num_threads: "openblas_get_num_threads",
  omp_set_num_threads: "omp_get_max_threads",
  bli_thread_set_num_threads: "bli_thread_get_num_threads",
  BLASSetThreading: "BLASGetThreading",
};

export interface BlasLibrary {
  readonly file: string;
  /** Its maker's account of it, if the maker is known. */
  readonly identity: string | undefined;
  readonly gemm: NativeGemm;
  /** What a worker needs to load it too. */
  readonly loader: { readonly file: string; readonly symbols: object; readonly limiters: readonly string[] };
}

function lookUp(file: string, name: string, ...signature: NativeType[]) {
  return openLibrary(file, { [name]: signature })?.[name];
}

function identityOf(file: string): string | undefined {
  const openBlas = lookUp(file, "openblas_get_config", "string");
  if (openBlas) return nativeText(openBlas()).replace(/\s+/g, " ").trim();
  const blis = lookUp(file, "bli_info_get_version_str", "string");
  if (blis) return `BLIS ${nativeText(blis())}`;
  if (lookUp(file, "MKL_Get_Max_Threads", "i32")) return "Intel MKL";
  return file === CANDIDATES.darwin[0] ? "Accelerate" : undefined;
}

/** The length is 1 to a library with 32-bit integers, and negative to one with 64, so neither reads too far. */
function hasWideIntegers(file: string): boolean {
  const dot = lookUp(file, "cblas_sdot", "f32", "i64", "buffer", "i64", "buffer", "i64");
  const one = Float32Array.of(1);
  return dot?.(1n - (1n << 32n), one, 1n, one, 1n) === 0;
}

/** Keeps a library from starting threads for this one's calls. Returns a function that undoes that. */
export function limitThreads({ file, loader: { limiters } }: BlasLibrary): () => void {
  // All are read first, as one limiter may move another's setting.
  const settings = limiters.map((name) => name in READERS ? lookUp(file, READERS[name], "i32")?.() : undefined);
  const set = (name: string, count: number | bigint) => lookUp(file, name, "i32", "i64")!(BigInt(count));
  limiters.forEach((name, i) => {
    const replaced = set(name, 1);
    if (!(name in READERS)) settings[i] = replaced;
  });
  return () => limiters.forEach((name, i) => settings[i] !== undefined && set(name, settings[i]));
}

/** Whether the loader's `reason` is only that there is no such file, and not, say, that one of its dependencies is missing. */
function isAbsent(file: string, reason: string): boolean {
  return reason.includes(`${file}: cannot open shared object file: No such file`);
}

/** The library, or why it cannot be used. Undefined if it is not there. */
export function openBlas(file: string): BlasLibrary | string | undefined {
  const products = loadLibrary(file, PRODUCTS);
  if (typeof products === "string") return isAbsent(file, products) ? undefined : `would not load (${products})`;
  if (hasWideIntegers(file)) return "has 64-bit integers, and Fluxion needs the usual build, with 32";
  const identity = identityOf(file);
  if (lookUp(file, "openblas_get_parallel", "i32")?.() === 0 && !identity?.includes("USE_LOCKING")) {
    return "is a serial build of OpenBLAS, which may not be safe to call from several threads";
  }
  const limiters = LIMITERS.filter((name) => lookUp(file, name, "void", "i64"));
  const signatures: Signatures = {
    ...PRODUCTS,
    ...Object.fromEntries(limiters.map((name) => [name, ["void", "i64"]])),
  };
  const ROW_MAJOR = 101;
  return {
    file,
    identity,
    loader: { file, symbols: declarationsOf(signatures), limiters },
    gemm(_loader, width, aForm, bForm, m, n, k, a, lda, b, ldb, beta, c, ldc) {
      (width === 4 ? products.cblas_sgemm : products.cblas_dgemm)(
        ROW_MAJOR,
        aForm,
        bForm,
        m,
        n,
        k,
        1,
        a,
        lda,
        b,
        ldb,
        beta,
        c,
        ldc,
      );
    },
  };
}
