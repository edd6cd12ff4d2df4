// Runs PyTorch at its best: the faster of the current release and Debian's, each with tcmalloc. As Debian installs it,
// most of a step goes on page faults and on two thread pools that fight.
import { spawnSync } from "node:child_process";
import { existsSync, readdirSync } from "node:fs";
import { cpus } from "node:os";
import process from "node:process";
import { type Command, withContenders } from "./contenders.ts";
import { noteAbsent } from "./findings.ts";

/** The interpreter that has peers/requirements.txt. */
const CURRENT = process.env.PYTHON ?? "python3";
const DEBIAN = "/usr/bin/python3";

function findLibrary(name: string): string | undefined {
  const folders = existsSync("/usr/lib") ? readdirSync("/usr/lib").filter((name) => name.endsWith("-linux-gnu")) : [];
  return folders.map((folder) => `/usr/lib/${folder}/${name}`).find(existsSync);
}

const ALLOCATOR = findLibrary("libtcmalloc_minimal.so.4");
const BLAS_FOLDER = findLibrary("openblas-openmp");

/** Starts a command with OpenBLAS free to choose its kernel. Deno passes on even the variables that `env` leaves out. */
export const UNPINNED: string[] = ["env", "-u", "OPENBLAS_CORETYPE", "-u", "OPENBLAS_L2_SIZE"];

const PRELOADED = [...UNPINNED, ...ALLOCATOR ? [`LD_PRELOAD=${ALLOCATOR}`] : []];
const ON_OPENMP = BLAS_FOLDER
  ? [`LD_LIBRARY_PATH=${[BLAS_FOLDER, process.env.LD_LIBRARY_PATH].filter(Boolean).join(":")}`]
  : [];

function hasModule(interpreter: string, name: string): boolean {
  const script = `import importlib.util, sys; sys.exit(not importlib.util.find_spec("${name}"))`;
  return spawnSync(interpreter, ["-c", script]).status === 0;
}

/** The command that runs a script in the current release's Python, or none if that lacks one of `modules`. */
export function pythonWith(...modules: string[]): Command[] {
  const missing = modules.filter((name) => !hasModule(CURRENT, name));
  for (const name of missing) noteAbsent(`Python's ${name}`, "set PYTHON to one with bench/peers/requirements.txt");
  return missing.length > 0 ? [] : [[...PRELOADED, CURRENT]];
}

function debianTorch(): Command[] {
  if (hasModule(DEBIAN, "torch")) return [[...PRELOADED, ...ON_OPENMP, DEBIAN]];
  noteAbsent("Debian's PyTorch", "install python3-torch and libopenblas0-openmp");
  return [];
}

/** A command for each PyTorch that is installed, on each count of threads. The current release comes first. */
export function torches(threads: number[] = [cpus().length]): Command[] {
  return [...pythonWith("torch"), ...debianTorch()].flatMap((python) =>
    threads.map((count) => ["env", `THREADS=${count}`, `OMP_NUM_THREADS=${count}`, ...python])
  );
}

/** The same, for scripts that take no turns. Each is first started once, to say what it runs on. */
export function describedTorches(threads?: number[]): Promise<Command[]> {
  const pythons = torches(threads);
  return withContenders(
    { all: pythons.map((python) => [...python, "pytorch/workloads.py"]) },
    () => Promise.resolve(pythons),
  );
}
