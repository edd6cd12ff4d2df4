// The processes of one job, and what they do together.
import { threadPool } from "../backend/cpu/pool.ts";
import { type DType, DTYPES, floatFor, isFloat, type TypedArray } from "../backend/dtype.ts";
import { checkChoice, checkCount, checkOptions, checkRange, describe, fail } from "../errors.ts";
import { markFailed, onExit, runLaterExitListeners, sleep } from "../host.ts";
import { fromValues } from "../tensor/create.ts";
import { checkTensor, scope } from "../tensor/handle.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { markLeaf } from "../tree/node.ts";
import { type Library, type Operator, startLibrary } from "./library.ts";

/** How values from all ranks are combined. */
export type Reduction = "sum" | "mean" | "prod" | "min" | "max";

const REDUCTIONS: readonly Reduction[] = ["sum", "mean", "prod", "min", "max"];
const CALLS = [
  "finalise",
  "barrier",
  "allReduce",
  "reduce",
  "broadcast",
  "synchronise",
  "DistributedOptimiser",
] as const;
/** @internal */
type Call = typeof CALLS[number];
/** The first rank to exit ends the rest, so each gets this long for its own error to be printed. */
const GRACE_MS = 300;

/** The processes of a job. Every rank must make the same calls in the same order; if not, they all throw. */
export class Mpi {
  /** This process's number, from 0. */
  readonly rank: number;
  /** The number of processes. */
  readonly size: number;
  private library: Library | null;

  /** Use `initialiseMpi`. @internal */
  constructor(library: Library) {
    this.library = library;
    this.rank = library.rank;
    this.size = library.size;
  }

  /** Combines a number, or a CPU tensor elementwise, over all ranks. Every rank gets the result. */
  allReduce<T extends Tensor | number>(value: T, reduction: Reduction = "sum"): T extends number ? number : Tensor {
    return this.combine("allReduce", value, reduction) as never;
  }

  /** As `allReduce`, but only `root` (default 0) gets the result. The others get their own value back. */
  reduce<T extends Tensor | number>(
    value: T,
    reduction: Reduction = "sum",
    options: { root?: number } = {},
  ): T extends number ? number : Tensor {
    return this.combine("reduce", value, reduction, this.rootFrom("reduce", options)) as never;
  }

  /** The value of `root` (default 0), on every rank. Each must pass one of the same shape and type. */
  broadcast<T extends Tensor | number>(value: T, options: { root?: number } = {}): T extends number ? number : Tensor {
    const root = this.rootFrom("broadcast", options);
    return exchange("broadcast", value, false, (values, dtype, shape) => {
      this.meet("broadcast", [root, DTYPES.indexOf(dtype), ...shape]).broadcast(values, dtype, root);
    }) as never;
  }

  /** Returns once every rank has called it. */
  barrier(): void {
    this.meet("barrier");
  }

  /** Leaves MPI. It happens by itself when the program ends without an error, and twice does no harm. */
  finalise(): void {
    const library = this.library;
    if (!library) return;
    const problem = this.disagreement(library, "finalise", []);
    this.library = null;
    // Not thrown: in a `finally`, that would hide the error that brought this rank here.
    if (problem) console.error(`finalise: ${problem}`);
    else library.finalise();
  }

  /** @internal */
  rootFrom(operation: string, options: { root?: number }): number {
    const { root = 0 } = checkOptions(operation, options, ["root"]);
    return checkRange(operation, "root", checkCount(operation, "root", root, 0), 0, this.size - 1);
  }

  /** Waits for every rank to make the same call, which MPI does not check: it would hang or mix up the data. @internal */
  meet(call: Call, details: readonly number[] = []): Library {
    const library = this.library ?? fail(call, "this job has been finalised, or has failed");
    const problem = this.disagreement(library, call, details);
    if (!problem) return library;
    this.library = null;
    sleep(GRACE_MS);
    return fail(call, problem);
  }

  /** How the ranks differ in the call that they have reached, if they do. */
  private disagreement(library: Library, call: Call, details: readonly number[]): string | undefined {
    const kind = CALLS.indexOf(call);
    const digest = details.reduce((hash, n) => Math.imul(hash, 31) + n & 0x3fffffff, 1);
    // The largest of a number and of its negative give its range in one exchange.
    const ranges = Int32Array.of(kind, -kind, digest, -digest);
    library.allReduce(ranges, "int32", "max");
    if (ranges[0] === -ranges[1] && ranges[2] === -ranges[3]) return undefined;
    markFailed();
    if (ranges[0] === -ranges[1]) return "the ranks passed different shapes, types or options";
    const other = CALLS[ranges[0] === kind ? -ranges[1] : ranges[0]];
    return `rank ${this.rank} is here while another has ${other === "finalise" ? "ended" : `reached ${other}`}. ` +
      "All must take the same number of steps, as they do with distributedData";
  }

  /** Reduces `value` over the ranks, for them all or for `root`. */
  private combine(call: Call, value: Tensor | number, reduction: Reduction, root?: number): Tensor | number {
    const operator: Operator = checkChoice(call, "the reduction", reduction, REDUCTIONS) === "mean"
      ? "sum"
      : reduction as Operator;
    return exchange(call, value, reduction, (values, dtype, shape) => {
      const library = this.meet(call, [root ?? 0, REDUCTIONS.indexOf(reduction), DTYPES.indexOf(dtype), ...shape]);
      if (root === undefined) library.allReduce(values, dtype, operator);
      else library.reduce(values, dtype, operator, root);
      if (reduction !== "mean" || (root ?? this.rank) !== this.rank) return;
      for (let i = 0; i < values.length; i++) values[i] /= this.size;
    });
  }
}

markLeaf(Mpi);

/** Lets `change` rewrite a copy of the values, in a type that can hold the result of `reduction`. */
function exchange(
  call: Call,
  value: Tensor | number,
  reduction: Reduction | false,
  change: (values: TypedArray, dtype: DType, shape: readonly number[]) => void,
): Tensor | number {
  if (typeof value === "number") {
    const values = Float64Array.of(value);
    change(values, "float64", []);
    return values[0];
  }
  const { shape, dtype: given } = checkTensor(call, value, "a number or a tensor");
  // Integers are totalled in float64, so that a total that does not fit can be seen.
  const counts = (reduction === "sum" || reduction === "prod") && !isFloat(given);
  const dtype = reduction === "mean" ? floatFor(given) : counts ? "float64" : given;
  const values = scope(() => value.cast(dtype).data());
  change(values, dtype, shape);
  if (!counts) return fromValues(values, shape, dtype);
  const integers = new Int32Array(values);
  if (integers.some((n, i) => n !== values[i])) {
    fail(call, "the result does not fit in int32; cast to a float type first");
  }
  return fromValues(integers, shape, "int32");
}

export function checkMpi(operation: string, mpi: Mpi): Mpi {
  return mpi instanceof Mpi ? mpi : fail(operation, `expected the result of initialiseMpi first, got ${describe(mpi)}`);
}

/** A rank that exits either takes its leave together with the others, or ends them all. */
function leaveOnExit(mpi: Mpi, library: Library): void {
  onExit(function leave(status) {
    if (status === 0) mpi.finalise();
    if (!library.isAwaited) return;
    const failure = status % 256 || 1;
    try {
      runLaterExitListeners(leave, failure);
    } finally {
      sleep(GRACE_MS);
      library.abort(failure);
    }
  });
}

let job: Mpi | undefined;

/**
 * Joins the job that `mpiexec` started, through MPICH or Open MPI; run alone, the job has one rank. `library` is the
 * path of the MPI library, if it is not where the system looks. Unless `configure` has set the threads, the ranks on
 * one machine share out its cores. In Deno this needs `--allow-ffi`.
 *
 * In Deno under MPICH, a rank that has printed an uncaught error ends itself with signal 14 ("Alarm clock"), as the
 * launcher would overlook a plain exit.
 *
 * ```ts
 * const mpi = await initialiseMpi();
 * console.log(`${mpi.rank} of ${mpi.size}: the ranks add up to ${mpi.allReduce(mpi.rank)}`);
 * ```
 */
// deno-lint-ignore require-await -- A failure is to reject the promise, as with every other start-up.
export async function initialiseMpi(options: { library?: string } = {}): Promise<Mpi> {
  const { library: path } = checkOptions("initialiseMpi", options, ["library"]);
  if (job) return job;
  const library = startLibrary(path);
  const mpi = job = new Mpi(library);
  threadPool.shareCores(library.sharers);
  leaveOnExit(mpi, library);
  return mpi;
}
