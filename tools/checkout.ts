// Gives a script the library as it was at another commit.
import { execFileSync } from "node:child_process";
import { existsSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";

/** Calls `use` with a folder that holds `source`, which is a commit or else a folder already. */
export async function withCheckout<T>(source: string, use: (folder: string) => T | Promise<T>): Promise<T> {
  if (existsSync(join(source, "mod.ts"))) return await use(resolve(source));
  const archive = execFileSync("git", ["archive", "--end-of-options", source], { maxBuffer: 1 << 28 });
  const folder = mkdtempSync(join(tmpdir(), "fluxion-"));
  try {
    execFileSync("tar", ["-x", "-C", folder], { input: archive });
    return await use(folder);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
