// Writes the distribution into dist/, or into the folder given as an argument. With --check, fails if dist/ is stale.
import { stop } from "esbuild";
import { Buffer } from "node:buffer";
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import process from "node:process";
import { gzipSync } from "node:zlib";
import { wholeBinary } from "../src/backend/cpu/optional.ts";
import { modules } from "./distribution/modules.ts";
import { singleFiles } from "./distribution/single_files.ts";

function filesIn(folder: string): string[] {
  const entries = existsSync(folder) ? readdirSync(folder, { recursive: true, withFileTypes: true }) : [];
  return entries.filter((entry) => entry.isFile()).map(({ parentPath, name }) =>
    relative(folder, join(parentPath, name))
  );
}

const main = { ...await singleFiles(), "kernels.wasm": wholeBinary("relaxed-simd") };
const files: Record<string, string | Uint8Array> = { ...main, ...await modules() };
await stop();

const [argument = "dist"] = process.argv.slice(2);
if (argument === "--check") {
  const present = filesIn("dist");
  const isFresh = (name: string) =>
    name in files && present.includes(name) && readFileSync(`dist/${name}`).equals(Buffer.from(files[name]));
  const stale = [...new Set([...present, ...Object.keys(files)])].filter((name) => !isFresh(name));
  if (stale.length > 0) {
    console.error(`dist/ is stale, in ${stale.slice(0, 5).join(", ")}: run \`deno task bundle\` and commit it.`);
  }
  process.exit(stale.length > 0 ? 1 : 0);
}

rmSync(join(argument, "modules"), { recursive: true, force: true });
for (const [name, contents] of Object.entries(files)) {
  mkdirSync(dirname(join(argument, name)), { recursive: true });
  writeFileSync(join(argument, name), contents);
}
for (const [name, contents] of Object.entries(main)) {
  console.error(`${argument}/${name}: ${(gzipSync(contents).length / 1000).toFixed(1)} kB gzipped`);
}
