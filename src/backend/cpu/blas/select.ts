// Hands the engine's products to a native BLAS, and takes them back.

import { checkOptions, describe, fail } from "../../../errors.ts";
import { hasFfi, nativeAddressOf } from "../../../host.ts";
import { engine, native } from "../engine.ts";
import { heap } from "../heap.ts";
import { BLAS_BASE, BLAS_LEAST_SIDE, BLAS_LOADER } from "../protocol.ts";
import { queue } from "../queue.ts";
import { type BlasLibrary, candidates, limitThreads, openBlas, REMEDY } from "./library.ts";
import { computesRightly, isSlow } from "./trial.ts";

/** The options of `useBlas`. */
export interface BlasOptions {
  /** The path of a shared library with the CBLAS functions. By default the system's is looked for. */
  library?: string;
}

/** At 8 × 256 × 64 and at 32 × 32 × 64, OpenBLAS is 1.5 times as fast as our kernel. At a depth of 8, it is level. */
const LEAST_SIDE = 8;

/** Where each library's loader lies in the heap. Workers know a library by that address, so it is never freed. */
const loaders = new Map<string, number>();

function loaderOf({ file, loader }: BlasLibrary): number {
  if (!loaders.has(file)) {
    const text = new TextEncoder().encode(`${JSON.stringify(loader)}\0`);
    const { address } = heap.reserveScratch(text.length);
    new Uint8Array(engine().buffer).set(text, address);
    loaders.set(file, address);
  }
  return loaders.get(file)!;
}

function install(library: BlasLibrary | null): void {
  queue.finish();
  const loader = library ? loaderOf(library) : 0;
  const { buffer } = engine();
  // A shared memory never moves, as other threads may be using it while it grows.
  if (library) new Float64Array(buffer, BLAS_BASE)[0] = nativeAddressOf(new Uint8Array(buffer));
  new Uint32Array(buffer, BLAS_LOADER)[0] = loader;
  new Uint32Array(buffer, BLAS_LEAST_SIDE)[0] = LEAST_SIDE;
  native.blas = library && { ...library, description: library.identity ?? library.file };
}

function objectionTo(library: BlasLibrary): string | undefined {
  if (!computesRightly(library)) return "computed a product wrongly";
  // Only a library of unknown make is timed, as the reference BLAS is one.
  if (library.identity) return undefined;
  const previous = native.blas;
  install(null);
  try {
    return isSlow(library) ? "is slower than WebAssembly, like the reference BLAS" : undefined;
  } finally {
    install(previous);
  }
}

/** The objection to a library, if there is one. It then has its own threads again, as other code may be using it. */
function tryOnOneThread(library: BlasLibrary): string | undefined {
  const restoreThreads = limitThreads(library);
  const objection = objectionTo(library);
  if (objection) restoreThreads();
  return objection;
}

function find(files: readonly string[]): BlasLibrary {
  const objections: string[] = [];
  for (const file of files) {
    const library = openBlas(file);
    if (!library) continue;
    const objection = typeof library === "string" ? library : tryOnOneThread(library);
    if (!objection) return library as BlasLibrary;
    objections.push(`${file} ${objection}`);
  }
  const missing = `no library with cblas_sgemm and cblas_dgemm would load from ${files.join(", ")}`;
  return fail("useBlas", `${objections.join("; ") || missing}. ${REMEDY}`);
}

/**
 * Hands large matrix products, and so convolutions, attention and recurrent layers, to the system's BLAS: Accelerate
 * on macOS, and OpenBLAS, MKL or BLIS elsewhere. Resolves to its description. The last bits of a result may then depend
 * on the library and the number of threads. It needs Deno, with `--allow-ffi`, or Bun. If it fails, nothing changes.
 *
 * It looks where the system looks for libraries, and then in the active conda environment, for which Deno needs
 * `--allow-env=CONDA_PREFIX`. Fluxion's own threads call the library, so that is told to start none of its own, for the
 * whole process. Before macOS 15 it cannot be told: set `VECLIB_MAXIMUM_THREADS=1`.
 *
 * A library is tested before it is used. It is refused if it computes wrongly, has 64-bit integers, is a serial
 * OpenBLAS without locks, or is slower than WebAssembly, as the reference BLAS is. If it will not load, the error has
 * the system's reason.
 *
 * ```ts
 * console.log(await useBlas().catch(() => "no BLAS, so WebAssembly it is"));
 * ```
 */
export function useBlas(options?: BlasOptions | true): Promise<string>;
/** With `false`, goes back to WebAssembly, and resolves to null. */
export function useBlas(options: BlasOptions | boolean): Promise<string | null>;
export async function useBlas(options: BlasOptions | boolean = true): Promise<string | null> {
  const { library } = checkOptions<BlasOptions>("useBlas", typeof options === "boolean" ? {} : options, ["library"]);
  if (library !== undefined && (typeof library !== "string" || library === "")) {
    fail("useBlas", `library must be a path, got ${describe(library)}`);
  }
  if (options !== false && !hasFfi()) {
    fail("useBlas", "only Deno and Bun can call a native library; here, products stay in WebAssembly");
  }
  // Out of any layer call or step that is in hand, whose kernels may be running.
  await undefined;
  try {
    install(options === false ? null : find(library ? [library] : candidates()));
  } catch (error) {
    if ((error as Error).name !== "NotCapable") throw error;
    fail("useBlas", "calling a native library needs permission; run Deno with --allow-ffi");
  }
  return native.blas?.description ?? null;
}
