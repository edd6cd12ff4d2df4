// The MPI library, through the runtime's FFI. MPICH and Open MPI have the same functions but different ABIs.
import type { DType, TypedArray } from "../backend/dtype.ts";
import { fail } from "../errors.ts";
import { type NativeType, openLibrary } from "../host.ts";
import { findLaunch } from "./launch.ts";

export type Operator = "sum" | "prod" | "min" | "max";
type Constant = "world" | "noInfo" | DType | Operator;

/** MPICH's handles are integers, fixed by its ABI. */
const MPICH_HANDLES: Record<Constant, number> = {
  ...{ world: 0x44000000, noInfo: 0x1c000000, float32: 0x4c00040a, float64: 0x4c00080b, int32: 0x4c000405 },
  ...{ uint8: 0x4c000102, bool: 0x4c000102, max: 0x58000001, min: 0x58000002, sum: 0x58000003, prod: 0x58000004 },
};

/** Open MPI's are the addresses of these symbols, each after `ompi_mpi_`. */
const OPEN_MPI_SYMBOLS: Record<Constant, string> = {
  ...{ world: "comm_world", noInfo: "info_null", float32: "float", float64: "double", int32: "int" },
  ...{ uint8: "unsigned_char", bool: "unsigned_char", max: "op_max", min: "op_min", sum: "op_sum", prod: "op_prod" },
};

/** MPI counts in 32-bit integers, and some libraries count bytes so too. */
const MAX_BYTES_AT_ONCE = 1 << 30;
const MAX_CORES = 1024;

/**
 * Collectives on the world communicator. Each leaves its result in `values`.
 * @internal
 */
export interface Library {
  readonly rank: number;
  readonly size: number;
  /** How many ranks may run on the cores that this one may, itself included. */
  readonly sharers: number;
  allReduce(values: TypedArray, dtype: DType, operator: Operator): void;
  reduce(values: TypedArray, dtype: DType, operator: Operator, root: number): void;
  broadcast(values: TypedArray, dtype: DType, root: number): void;
  finalise(): void;
  /** Ends every rank with `status`. */
  abort(status: number): void;
  /** Whether other ranks may still wait for this one. */
  readonly isAwaited: boolean;
}

function inPieces(values: TypedArray, send: (piece: TypedArray) => void): void {
  const length = MAX_BYTES_AT_ONCE / values.BYTES_PER_ELEMENT;
  for (let start = 0; start < values.length; start += length) send(values.subarray(start, start + length));
}

/** For each core, 1 if this process may run on it. Only Linux binds processes to cores. */
function allowedCores(): Int32Array {
  const mask = new Uint8Array(MAX_CORES / 8);
  const libc = openLibrary("libc.so.6", { sched_getaffinity: ["i32", "i32", "u64", "buffer"] });
  if (libc?.sched_getaffinity(0, BigInt(mask.length), mask) !== 0) mask.fill(255);
  return Int32Array.from({ length: MAX_CORES }, (_, core) => mask[core >> 3] >> (core & 7) & 1);
}

/** Loads the library that goes with the launcher, or the one at `path`, and calls MPI_Init. */
export function startLibrary(path?: string): Library {
  const { file, addressOf, checkSize, guardExit } = findLaunch(path);
  const isOpenMpi = addressOf("ompi_mpi_comm_world") !== 0n;
  const handle: NativeType = isOpenMpi ? "u64" : "i32";
  const constants = isOpenMpi
    ? Object.fromEntries(Object.entries(OPEN_MPI_SYMBOLS).map(([key, name]) => [key, addressOf(`ompi_mpi_${name}`)]))
    : MPICH_HANDLES;
  const { world } = constants;
  const inPlace = isOpenMpi ? 1n : -1n;
  const native = openLibrary(file, {
    MPI_Init: ["i32", "u64", "u64"],
    MPI_Finalize: ["i32"],
    MPI_Abort: ["i32", handle, "i32"],
    MPI_Comm_rank: ["i32", handle, "buffer"],
    MPI_Comm_size: ["i32", handle, "buffer"],
    MPI_Comm_split_type: ["i32", handle, "i32", "i32", handle, "buffer"],
    MPI_Allreduce: ["i32", "i64", "buffer", "i32", handle, handle, handle],
    MPI_Reduce: ["i32", "buffer", "buffer", "i32", handle, handle, "i32", handle],
    MPI_Bcast: ["i32", "buffer", "i32", handle, "i32", handle],
  }) ?? fail("initialiseMpi", `${file} is not an MPI library`);
  const call = (name: keyof typeof native, ...args: unknown[]) => {
    const status = native[name](...args);
    if (status !== 0) throw new Error(`${name} failed with status ${status}`);
  };

  const countSharers = () => {
    const machine = isOpenMpi ? new BigUint64Array(1) : new Int32Array(1);
    const sharedMemory = isOpenMpi ? 0 : 1;
    call("MPI_Comm_split_type", world, sharedMemory, 0, constants.noInfo, machine);
    const own = allowedCores();
    const users = own.slice();
    call("MPI_Allreduce", inPlace, users, users.length, constants.int32, constants.sum, machine[0]);
    return Math.max(1, ...users.filter((_, core) => own[core]));
  };

  call("MPI_Init", 0n, 0n);
  const [rank, size] = (["MPI_Comm_rank", "MPI_Comm_size"] as const).map((name) => {
    const answer = new Int32Array(1);
    call(name, world, answer);
    return answer[0];
  });
  checkSize(size);
  let isAwaited = size > 1;
  const unguardExit = isAwaited && !isOpenMpi ? guardExit() : undefined;
  return {
    rank,
    size,
    sharers: countSharers(),
    allReduce: (values, dtype, operator) =>
      inPieces(
        values,
        (piece) => call("MPI_Allreduce", inPlace, piece, piece.length, constants[dtype], constants[operator], world),
      ),
    reduce: (values, dtype, operator, root) =>
      inPieces(
        values,
        (piece) =>
          call("MPI_Reduce", piece.slice(), piece, piece.length, constants[dtype], constants[operator], root, world),
      ),
    broadcast: (values, dtype, root) =>
      inPieces(values, (piece) => call("MPI_Bcast", piece, piece.length, constants[dtype], root, world)),
    get isAwaited() {
      return isAwaited;
    },
    finalise() {
      call("MPI_Finalize");
      isAwaited = false;
      unguardExit?.();
    },
    abort(status) {
      unguardExit?.();
      call("MPI_Abort", world, status);
    },
  };
}
