// The peak memory of a process that loads a 500 MB checkpoint, alone and into a model of that size.
import { mkdtempSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { load, save, tensor } from "../../mod.ts";
import { answerOf, RUNTIMES } from "../timing/contenders.ts";

const weights = () => Array.from({ length: 50 }, () => tensor(new Float32Array(2_500_000).fill(1)));
const [mode, file] = process.argv.slice(2);

if (mode === "write") console.log(JSON.stringify(await save(file, weights()) ?? null));
else if (mode) {
  await (mode === "alone" ? load(file) : load(file, weights()));
  console.log(process.resourceUsage().maxRSS * 1024);
} else {
  const folder = mkdtempSync(join(tmpdir(), "fluxion-"));
  const path = join(folder, "large.safetensors");
  try {
    for (const [runtime, command] of Object.entries(RUNTIMES)) {
      answerOf([...command, "../features/checkpoint_memory.ts", "write", path]);
      for (const mode of ["alone", "into a model"]) {
        const ratio = answerOf<number>([...command, "../features/checkpoint_memory.ts", mode, path]) /
          statSync(path).size;
        console.log(`${runtime}, ${mode}: peak memory is ${ratio.toFixed(2)} times the file`);
      }
    }
  } finally {
    rmSync(folder, { recursive: true });
  }
}
