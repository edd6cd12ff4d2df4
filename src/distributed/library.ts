// The MPI library, through the runtime's FFI. MPICH and Open MPI have the same functions but different ABIs.
import type { DType, TypedArray } from "../backend/dtype.ts";
import { fail } from "../errors.ts";
import { environmentVariable, type NativeType, openLibrary } from "../host.ts";

export type Operator = "sum" | "prod" | "min" | "max";
type Constant = "world" | DType | Operator;

/** MPICH's handles are integers, fixed by its ABI. */
const MPICH_HANDLES: Record<Constant, number> = {
  ...{ world: 0x44000000, float32: 0x4c00040a, float64: 0x4c00080b, int32: 0x4c000405 },
  ...{ uint8: 0x4c000102, bool: 0x4c000102, max: 0x58000001, min: 0x58000002, sum: 0x58000003, prod: 0x58000004 },
};

/** Open MPI's are the addresses of these symbols, each after `ompi_mpi_`. */
const OPEN_MPI_SYMBOLS: Record<Constant, string> = {
  ...{ world: "comm_world", float32: "float", float64: "double", int32: "int" },
  ...{ uint8: "unsigned_char", bool: "unsigned_char", max: "op_max", min: "op_min", sum: "op_sum", prod: "op_prod" },
};

/** Each implementation's files, what its launcher sets, and its package in Debian. */
const IMPLEMENTATIONS = [
  {
    files: ["libmpi.so.40", "libmpi.40.dylib"],
    size: "OMPI_COMM_WORLD_SIZE",
    local: "OMPI_COMM_WORLD_LOCAL_SIZE",
    install: "openmpi-bin",
  },
  {
    files: ["libmpich.so.12", "libmpi.so.12", "libmpi.12.dylib"],
    size: "PMI_SIZE",
    local: "MPI_LOCALNRANKS",
    install: "mpich",
  },
];

/** RTLD_NOW with RTLD_GLOBAL, which Open MPI's plug-ins need and neither runtime's own loader gives. */
const LOADERS = [{ file: "libc.so.6", flags: 0x102 }, { file: "libSystem.B.dylib", flags: 0xa }];

/**
 * Collectives on the world communicator. Each leaves its result in `values`.
 * @internal
 */
export interface Library {
  readonly rank: number;
  readonly size: number;
  /** How many ranks share this machine. */
  readonly localSize: number;
  allReduce(values: TypedArray, dtype: DType, operator: Operator): void;
  reduce(values: TypedArray, dtype: DType, operator: Operator, root: number): void;
  broadcast(values: TypedArray, dtype: DType, root: number): void;
  finalise(): void;
}

const cString = (text: string) => new TextEncoder().encode(`${text}\0`);

/** The first of `files` that loads, and a way to find its symbols. */
function loadGlobally(files: readonly string[]): { file: string; addressOf(symbol: string): bigint } | undefined {
  for (const { file: loader, flags } of LOADERS) {
    const system = openLibrary(loader, { dlopen: ["u64", "buffer", "i32"], dlsym: ["u64", "u64", "buffer"] });
    if (!system) continue;
    for (const file of files) {
      const handle = BigInt(system.dlopen(cString(file), flags));
      if (handle) return { file, addressOf: (symbol) => BigInt(system.dlsym(handle, cString(symbol))) };
    }
  }
}

/** Loads the library that goes with the launcher, or the one at `path`, and calls MPI_Init. */
export function startLibrary(path?: string): Library {
  const launcher = IMPLEMENTATIONS.find(({ size }) => environmentVariable(size) !== undefined);
  const candidates = launcher ? [launcher] : IMPLEMENTATIONS.toReversed();
  const files = path ? [path] : candidates.flatMap(({ files }) => files);
  const packages = candidates.map(({ install }) => install).join(" or ");
  const { file, addressOf } = loadGlobally(files) ??
    fail("initialiseMpi", `cannot load ${files.join(" or ")}. Install ${packages}, or give its path as { library }`);

  const isOpenMpi = addressOf("ompi_mpi_comm_world") !== 0n, handle: NativeType = isOpenMpi ? "u64" : "i32";
  const constants = isOpenMpi
    ? Object.fromEntries(Object.entries(OPEN_MPI_SYMBOLS).map(([key, name]) => [key, addressOf(`ompi_mpi_${name}`)]))
    : MPICH_HANDLES;
  const { world } = constants, inPlace = isOpenMpi ? 1n : -1n;
  const native = openLibrary(file, {
    MPI_Init: ["i32", "u64", "u64"],
    MPI_Finalize: ["i32"],
    MPI_Comm_rank: ["i32", handle, "buffer"],
    MPI_Comm_size: ["i32", handle, "buffer"],
    MPI_Allreduce: ["i32", "i64", "buffer", "i32", handle, handle, handle],
    MPI_Reduce: ["i32", "buffer", "buffer", "i32", handle, handle, "i32", handle],
    MPI_Bcast: ["i32", "buffer", "i32", handle, "i32", handle],
  }) ?? fail("initialiseMpi", `${file} is not an MPI library`);
  const call = (name: keyof typeof native, ...args: unknown[]) => {
    const status = native[name](...args);
    if (status !== 0) throw new Error(`${name} failed with status ${status}`);
  };

  call("MPI_Init", 0n, 0n);
  const [rank, size] = (["MPI_Comm_rank", "MPI_Comm_size"] as const).map((name) => {
    const answer = new Int32Array(1);
    call(name, world, answer);
    return answer[0];
  });
  if (launcher && Number(environmentVariable(launcher.size)) !== size) {
    fail("initialiseMpi", `${file} does not go with the mpiexec that started this job, which is from ${packages}`);
  }
  return {
    rank,
    size,
    localSize: Number(launcher && environmentVariable(launcher.local)) || 1,
    allReduce: (values, dtype, operator) =>
      call("MPI_Allreduce", inPlace, values, values.length, constants[dtype], constants[operator], world),
    reduce: (values, dtype, operator, root) =>
      call("MPI_Reduce", values.slice(), values, values.length, constants[dtype], constants[operator], root, world),
    broadcast: (values, dtype, root) => call("MPI_Bcast", values, values.length, constants[dtype], root, world),
    finalise: () => call("MPI_Finalize"),
  };
}
