// Compiles wasm/ and embeds it in the source. With --check, fails if what is there is stale.
// With --debug, keeps the functions' names for a profiler.
import asc from "assemblyscript/asc";
import binaryen from "assemblyscript/binaryen";
import { compress } from "lzma1";
import { deepStrictEqual } from "node:assert";
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import process from "node:process";
import { type Packed, type Patch, patched, unpack } from "../src/backend/cpu/binary.ts";
import { HEAP_START, JOBS_END, SCRATCH_BYTES } from "../src/backend/cpu/protocol.ts";
import { coreOf } from "./kernel_core.ts";
import { printSteps } from "./formula_steps.ts";
import { printJobs } from "./kernel_jobs.ts";

/** Well clear of the compiler's own tables, which take a few kilobytes from JOBS_END. */
const CONSTANTS = (JOBS_END + HEAP_START) / 2;
/** A warning that JavaScript could not call a function. Only other kernels do. */
const VECTOR_ARGUMENTS = 112;

/** Kernels specialise by inlining with constants. The optimiser would merge the copies first, unless this runs. */
class PropagateConstants {
  afterCompile(module: { runPasses(passes: string[]): void }): void {
    module.runPasses(["ssa", "precompute-propagate", "vacuum", "dce"]);
  }
}

/**
 * Moves vector constants into memory. Runtimes build each from integer registers wherever it is used, which in
 * a polynomial costs more than the arithmetic; a load is nearly free.
 */
function poolConstants(binary: Uint8Array): string {
  const pool: string[] = [];
  const original = binaryen.readBinaryWithFeatures(binary, binaryen.Features.All);
  const text = original.emitText().replace(/\(v128\.const i32x4 ([^)]+)\)/g, (constant: string, lanes: string) => {
    if (lanes.split(" ").every((lane) => Number(lane) === 0)) return constant;
    if (!pool.includes(lanes)) pool.push(lanes);
    return `(v128.load offset=${CONSTANTS + 16 * pool.indexOf(lanes)} (i32.const 0))`;
  });
  const bytes = Buffer.from(Uint32Array.from(pool.flatMap((lanes) => lanes.split(" ")), Number).buffer);
  const data = `(data (i32.const ${CONSTANTS}) "${bytes.toString("hex").replace(/../g, "\\$&")}")`;
  return text.replace(/\)\s*$/, () => `${data})`);
}

function assemble(text: string): Buffer {
  const module = binaryen.parseText(text);
  module.setFeatures(binaryen.Features.SIMD128 | binaryen.Features.RelaxedSIMD | binaryen.Features.Atomics);
  binaryen.setDebugInfo(process.argv.includes("--debug"));
  return Buffer.from(module.emitBinary());
}

const LZMA_HEADER_BYTES = 13;

function pack(bytes: Buffer): Packed {
  const packed = [
    Buffer.from(compress(bytes, 5).subarray(LZMA_HEADER_BYTES)).toString("base64"),
    bytes.length,
  ] as const;
  deepStrictEqual(Buffer.from(unpack(packed)), bytes);
  return packed;
}

/** A shorter run costs more to describe than to repeat. */
const SHORTEST_COPY = 12;
/** Among new code, short runs are better left to the compressor. */
const SHORTEST_COPY_AMONG_NEW = 64;

/** Covers `target` with runs from `base`, each the longest on offer. */
function patchFor(base: Buffer, target: Buffer, shortest = SHORTEST_COPY): Patch {
  const literals: number[] = [];
  const steps: number[] = [];
  const lengthAt = (from: number, at: number) => {
    let length = 0;
    while (at + length < target.length && base[from + length] === target[at + length]) length++;
    return length;
  };
  let pending = 0;
  let position = 0;
  for (let at = 0; at < target.length;) {
    const start = target.subarray(at, at + shortest);
    let best = 0;
    let length = 0;
    for (let from = base.indexOf(start); from >= 0; from = base.indexOf(start, from + 1)) {
      if (lengthAt(from, at) > length) [best, length] = [from, lengthAt(from, at)];
    }
    if (length === 0) {
      pending++;
      literals.push(target[at++]);
    } else {
      steps.push(pending, best - position, length);
      [pending, position, at] = [0, best + length, at + length];
    }
  }
  const patch = [pack(Buffer.from(literals)), [...steps, pending, 0, 0]] as const;
  deepStrictEqual(Buffer.from(patched(base, patch)), target);
  return patch;
}

async function compile(features: string): Promise<{ core: Buffer; whole: Buffer }> {
  let binary: Uint8Array | string = "";
  const flags = `wasm/index.ts --outFile kernels.wasm -O3 --converge --noAssert --runtime stub --use abort=
    --enable ${features} --importMemory --noExportMemory --sharedMemory --maximumMemory 65536
    --initialMemory ${(HEAP_START + SCRATCH_BYTES) / 65536}
    --disableWarning ${VECTOR_ARGUMENTS} --memoryBase ${JOBS_END}${process.argv.includes("--debug") ? " --debug" : ""}`;
  const { error, stderr } = await asc.main(flags.split(/\s+/), {
    writeFile: (_, contents) => void (binary = contents),
    transforms: [new PropagateConstants() as never],
  });
  // A warning is usually an address that has become signed, which would fail above 2 GiB.
  if (error || String(stderr).includes("WARNING")) throw new Error(`AssemblyScript failed:\n${stderr}`);
  const text = poolConstants(binary as unknown as Uint8Array);
  return { core: assemble(coreOf(text)), whole: assemble(text) };
}

const relaxed = await compile("simd,threads,relaxed-simd");
const plain = await compile("simd,threads");

// An empty custom section is named for the code, so that a stale copy of kernels.wasm can be told.
const version = `fluxion ${createHash("sha256").update(relaxed.whole).digest("hex").slice(0, 12)}`;
const whole = Buffer.concat([relaxed.whole, Buffer.of(0, version.length + 1, version.length), Buffer.from(version)]);
const kernels = `import type { Packed, Patch } from "./binary.ts";

export const KERNELS_VERSION: string = "${version}";

export const CORE: Packed = ${JSON.stringify(pack(relaxed.core))};

export const CORE_WITHOUT_RELAXED: Patch = ${JSON.stringify(patchFor(relaxed.core, plain.core))};
`;
const optional = `import type { Patch } from "./binary.ts";

export const WHOLE: Patch = ${JSON.stringify(patchFor(relaxed.core, whole, SHORTEST_COPY_AMONG_NEW))};

export const WHOLE_WITHOUT_RELAXED: Patch = ${
  JSON.stringify(patchFor(Buffer.concat([whole, plain.core]), plain.whole))
};
`;

const HEADER = "// deno-fmt-ignore-file\n// Generated from wasm/ by `deno task build`. Do not edit.\n";
for (const [name, text] of Object.entries({ kernels, optional, jobs: printJobs(), steps: await printSteps() })) {
  const path = `src/backend/cpu/${name}.generated.ts`;
  if (!process.argv.includes("--check")) {
    writeFileSync(path, HEADER + text);
  } else if (readFileSync(path, "utf8") !== HEADER + text) {
    console.error(`${path} is stale: run \`deno task build\` and commit it.`);
    process.exit(1);
  }
}
