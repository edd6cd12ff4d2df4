// Finds the MPI library that goes with whatever launched this process.
import { fail } from "../errors.ts";
import { openLibrary, platform } from "../host.ts";
import { raiseOnExit } from "./exit_signal.ts";

interface Implementation {
  readonly files: readonly string[];
  /** Its package, for apt and for Homebrew. */
  readonly packages: readonly [string, string];
}

const OPEN_MPI: Implementation = { files: ["libmpi.so.40", "libmpi.40.dylib"], packages: ["openmpi-bin", "open-mpi"] };
const MPICH: Implementation = {
  files: ["libmpich.so.12", "libmpi.so.12", "libmpi.12.dylib"],
  packages: ["mpich", "mpich"],
};

/** Homebrew's and MacPorts' folders, where macOS does not look by itself. */
const MAC_FOLDERS = ["/opt/homebrew/lib/", "/usr/local/lib/", "/opt/local/lib/"];

/** What each kind of launcher sets, and the implementations that may speak with it. The first that fits counts. */
const LAUNCHERS = [
  { sign: "OMPI_COMM_WORLD_SIZE", sizes: ["OMPI_COMM_WORLD_SIZE"], speakers: [OPEN_MPI] },
  { sign: "PMI_SIZE", sizes: ["PMI_SIZE"], speakers: [MPICH, OPEN_MPI] },
  { sign: "PMIX_RANK", sizes: ["SLURM_STEP_NUM_TASKS", "SLURM_NTASKS"], speakers: [OPEN_MPI, MPICH] },
  // Slurm sets SLURM_NTASKS in a batch script too, where a process may well be alone.
  { sign: "SLURM_STEP_NUM_TASKS", sizes: ["SLURM_STEP_NUM_TASKS"], speakers: [MPICH, OPEN_MPI] },
];

/** RTLD_NOW with RTLD_GLOBAL, which Open MPI's plug-ins need and neither runtime's own loader gives. */
const LOADERS = [{ file: "libc.so.6", flags: 0x102 }, { file: "libdl.so.2", flags: 0x102 }, {
  file: "libSystem.B.dylib",
  flags: 0xa,
}];

const cString = (text: string) => new TextEncoder().encode(`${text}\0`);

interface System {
  /** The file of the C library. */
  readonly libc: string;
  /** The addresses of the symbols of `file`, if it loads. */
  load(file: string): ((symbol: string) => bigint) | undefined;
  /** Read as MPI itself reads it, so that the check on a job's size holds wherever MPI can run. */
  numberInEnvironment(name: string): number | undefined;
}

function openSystem(): System {
  for (const { file, flags } of platform() === "win32" ? [] : LOADERS) {
    const libc = openLibrary(file, {
      dlopen: ["u64", "buffer", "i32"],
      dlsym: ["u64", "u64", "buffer"],
      getenv: ["u64", "buffer"],
      atoi: ["i32", "u64"],
    });
    if (!libc) continue;
    return {
      libc: file,
      load(file) {
        const handle = BigInt(libc.dlopen(cString(file), flags));
        return handle ? (symbol) => BigInt(libc.dlsym(handle, cString(symbol))) : undefined;
      },
      numberInEnvironment(name) {
        const value = BigInt(libc.getenv(cString(name)));
        return value ? Number(libc.atoi(value)) : undefined;
      },
    };
  }
  return fail("initialiseMpi", "MPI is supported on macOS and on Linux with glibc. On Windows, use WSL");
}

export interface Launch {
  readonly file: string;
  addressOf(symbol: string): bigint;
  /** Makes an exit one that the launcher cannot miss, until the result is called. */
  guardExit(): () => void;
  /** Throws unless the job that MPI has joined is the one that the launcher started. */
  checkSize(size: number): void;
}

/** Loads the library at `path`, or else the first that suits the launcher. */
export function findLaunch(path?: string): Launch {
  const { libc, load, numberInEnvironment: numberIn } = openSystem();
  const launcher = LAUNCHERS.find(({ sign }) => numberIn(sign) !== undefined);
  const speakers = launcher?.speakers ?? [MPICH, OPEN_MPI];
  const isMac = platform() === "darwin";
  const names = speakers.flatMap(({ files }) => files).filter((file) => file.endsWith(".dylib") === isMac);
  const files = path
    ? [path]
    : ["", ...isMac ? MAC_FOLDERS : []].flatMap((folder) => names.map((name) => folder + name));

  const checkSize = (file: string, size: number) => {
    const launched = launcher?.sizes.map(numberIn).find((count) => count !== undefined);
    const rank = numberIn("PMIX_RANK") ?? numberIn("PMI_RANK") ?? 0;
    if ((launched ?? size) === size && rank < size) return;
    const problem = `the launcher started ${launched ?? `at least ${rank + 1}`} ranks, ` +
      `but ${file} joined a job of ${size}`;
    fail("initialiseMpi", `${problem}. Give the path of the library that goes with the launcher as { library }`);
  };
  const guardExit = () => raiseOnExit(libc, load(libc)?.("raise") ?? 0n);
  for (const file of files) {
    const addressOf = load(file);
    if (addressOf) return { file, addressOf, guardExit, checkSize: (size) => checkSize(file, size) };
  }
  const packages = speakers.map(({ packages }) => packages[Number(isMac)]).join(" or ");
  const advice = `Install ${packages}${isMac ? " with Homebrew" : ""}, or give its path as { library }`;
  return fail("initialiseMpi", `cannot load ${path ?? names.join(" or ")}. ${advice}`);
}
