// Runs PyTorch at its best. As Debian installs it, most of a step goes on page faults and on two thread pools that fight.
import { spawnSync } from "node:child_process";
import { existsSync, readdirSync } from "node:fs";
import process from "node:process";

/** PYTHON names another interpreter. */
const PYTHON = process.env.PYTHON ?? "/usr/bin/python3";

function findLibrary(name: string): string | undefined {
  const folders = existsSync("/usr/lib") ? readdirSync("/usr/lib").filter((name) => name.endsWith("-linux-gnu")) : [];
  return folders.map((folder) => `/usr/lib/${folder}/${name}`).find(existsSync);
}

const ALLOCATOR = findLibrary("libtcmalloc_minimal.so.4");
const BLAS_FOLDER = findLibrary("openblas-openmp");

/** Starts a command with OpenBLAS free to choose its kernel. Deno passes on even the variables that `env` leaves out. */
export const UNPINNED: string[] = ["env", "-u", "OPENBLAS_CORETYPE", "-u", "OPENBLAS_L2_SIZE"];

/** The command that runs a Python script. */
export const TORCH: string[] = [
  ...UNPINNED,
  ...ALLOCATOR ? [`LD_PRELOAD=${ALLOCATOR}`] : [],
  ...BLAS_FOLDER ? [`LD_LIBRARY_PATH=${[BLAS_FOLDER, process.env.LD_LIBRARY_PATH].filter(Boolean).join(":")}`] : [],
  PYTHON,
];

/** PyTorch's version and what it runs on, or undefined if it is not installed. */
export function describePyTorch(): string | undefined {
  const [command, ...args] = TORCH;
  const env = { ...process.env, OPENBLAS_VERBOSE: "2" };
  const script = "import torch; print(torch.__version__)";
  const { status, stdout, stderr } = spawnSync(command, [...args, "-c", script], { env, encoding: "utf8" });
  if (status !== 0) return undefined;
  const kernel = stderr.match(/^Core: (\w+)/m)?.[1];
  const blas = kernel ? `OpenBLAS's ${kernel} kernel` : "a BLAS other than OpenBLAS";
  const missing = [!ALLOCATOR && "libtcmalloc-minimal4", !BLAS_FOLDER && "libopenblas0-openmp"].filter(Boolean);
  const state = missing.length > 0 ? `HELD BACK for want of ${missing.join(" and ")}` : "with OpenMP and tcmalloc";
  return `PyTorch ${stdout.trim().match(/^[\d.]+/)} ran on ${blas}, ${state}.`;
}
