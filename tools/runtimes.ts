// Finds the runtimes that tests and benchmarks start as child processes.
import process from "node:process";
import { isInstalled } from "./programs.ts";

/** The runtime's executable: the one that is running, or else the one on the PATH, if there is one. */
export function executable(name: "deno" | "bun"): string | undefined {
  // Started by its exact path, Deno would give its child every permission.
  if (name in process.versions) return process.execPath.replace(/[\\/](?=[^\\/]*$)/, "$&.$&");
  return isInstalled(name) ? name : undefined;
}

/** For each runtime that is installed, the command that runs a script with all permissions. */
export function runtimes(): Record<string, string[]> {
  const deno = executable("deno");
  const bun = executable("bun");
  return { ...deno && { Deno: [deno, "run", "--allow-all"] }, ...bun && { Bun: [bun] } };
}
