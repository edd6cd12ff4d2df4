// Compiles wasm/ and embeds it in a source file. With --check, fails if that file is stale.
// With --debug, keeps the functions' names for a profiler.
import asc from "assemblyscript/asc";
import { Buffer } from "node:buffer";
import { readFileSync, writeFileSync } from "node:fs";
import process from "node:process";
import { ARGUMENTS_END } from "../src/backend/cpu/protocol.ts";

const GENERATED = "src/backend/cpu/kernels.generated.ts";

/** Kernels specialise by inlining with constants. The optimiser would merge the copies first, unless this runs. */
class PropagateConstants {
  afterCompile(module: { runPasses(passes: string[]): void }): void {
    module.runPasses(["ssa", "precompute-propagate", "vacuum", "dce"]);
  }
}

async function compile(features: string): Promise<string> {
  let binary: Uint8Array | string = "";
  const flags = `wasm/index.ts --outFile kernels.wasm -O3 --converge --noAssert --runtime stub --use abort=
    --enable ${features} --importMemory --noExportMemory --sharedMemory --initialMemory 2 --maximumMemory 65536
    --memoryBase ${ARGUMENTS_END}${process.argv.includes("--debug") ? " --debug" : ""}`;
  const { error, stderr } = await asc.main(flags.split(/\s+/), {
    writeFile: (_, contents) => void (binary = contents),
    transforms: [new PropagateConstants() as never],
  });
  // A warning is usually an address that has become signed, which would fail above 2 GiB.
  if (error || String(stderr).includes("WARNING")) throw new Error(`AssemblyScript failed:\n${stderr}`);
  return Buffer.from(binary).toString("base64");
}

const source = `// deno-fmt-ignore-file
// Generated from wasm/ by \`deno task build\`. Do not edit.

export const SIMD: string = "${await compile("simd,threads")}";

export const RELAXED_SIMD: string = "${await compile("simd,threads,relaxed-simd")}";
`;

if (!process.argv.includes("--check")) {
  writeFileSync(GENERATED, source);
} else if (readFileSync(GENERATED, "utf8") !== source) {
  console.error(`${GENERATED} is stale: run \`deno task build\` and commit it.`);
  process.exit(1);
}
