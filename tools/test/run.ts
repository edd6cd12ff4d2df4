// Runs the tests in Deno, a process for each folder, and prints a summary: `deno task test [files or folders…]`.
import { spawn } from "node:child_process";
import { existsSync, readdirSync, statSync } from "node:fs";
import { availableParallelism } from "node:os";
import { dirname, join, relative, resolve, sep } from "node:path";
import process from "node:process";
import { type Outcome, outcomeOf } from "./outcome.ts";

const DENO_TEST = ["test", "--allow-all", "--no-check", "tools/test/load.ts"];

function refuse(message: string): never {
  console.error(`test: ${message}`);
  process.exit(2);
}

function testFilesAt(argument: string): string[] {
  // `deno task` moves to the repository's root, and notes where it was called.
  const path = resolve(process.env.INIT_CWD ?? ".", argument);
  if (!existsSync(path)) refuse(`expected a file or a folder of tests, such as tests/nn; there is no ${argument}`);
  const names = statSync(path).isDirectory() ? readdirSync(path, { recursive: true, encoding: "utf8" }) : [""];
  const files = names.map((name) => relative(".", join(path, name))).filter((file) => file.endsWith(".test.ts"));
  return files.length > 0 ? files.sort() : refuse(`expected files named *.test.ts, and ${argument} has none`);
}

const folderOf = (file: string) => dirname(file).split(sep).slice(0, 2).join("/");
const sum = (values: number[]) => values.reduce((total, value) => total + value, 0);
const bytesIn = (files: string[]) => sum(files.map((file) => statSync(file).size));
const secondsSince = (start: number) => `${((performance.now() - start) / 1000).toFixed(1)} s`;

async function runTogether(files: string[]): Promise<Outcome> {
  const env = { ...process.env, NO_COLOR: "1", TEST_FILES: JSON.stringify(files) };
  const child = spawn(process.execPath, DENO_TEST, { env, stdio: ["ignore", "pipe", "pipe"] });
  const output = ["", ""];
  [child.stdout, child.stderr].forEach((stream, i) =>
    stream.setEncoding("utf8").on("data", (text) => output[i] += text)
  );
  const status = await new Promise((resolve) => child.on("close", resolve));
  return outcomeOf(output.join("\n"), status === 0);
}

function printRow(folder: string, ...cells: (string | number)[]): void {
  console.log(folder.padEnd(18) + cells.map((cell) => String(cell).padStart(9)).join(""));
}

const paths = process.argv.length > 2 ? process.argv.slice(2) : [resolve("tests")];
const folders = Map.groupBy(new Set(paths.flatMap(testFilesAt)), folderOf);
// The largest go first, so that no core is left with a long one at the end.
const waiting = [...folders].sort(([, a], [, b]) => bytesIn(b) - bytesIn(a));
const outcomes: (Outcome & { folder: string })[] = [];

async function work(): Promise<void> {
  while (waiting.length > 0) {
    const [folder, files] = waiting.shift()!;
    const start = performance.now();
    const outcome = await runTogether(files);
    outcomes.push({ folder, ...outcome });
    printRow(folder, outcome.passed, outcome.failed, outcome.skips.length, secondsSince(start));
  }
}

const start = performance.now();
printRow("", "passed", "failed", "skipped", "time");
await Promise.all(Array.from({ length: availableParallelism() }, work));

for (const { folder, failed, errors } of outcomes) if (failed > 0) console.log(`\nFAILED in ${folder}\n\n${errors}`);
console.log();
const skips = outcomes.flatMap(({ skips }) => skips);
for (const [reason, { length }] of Map.groupBy(skips, (reason) => reason)) console.log(`Skipped ${length}: ${reason}.`);
if (!process.env.CI && !process.env.THOROUGH) console.log("Sweeps ran on a seeded sample; THOROUGH=1 runs them whole.");
const passed = sum(outcomes.map(({ passed }) => passed));
const failed = sum(outcomes.map(({ failed }) => failed));
console.log(`Took ${secondsSince(start)}.\n${passed} passed, ${failed} failed, ${skips.length} skipped`);

const skippedInCi = Boolean(process.env.CI) && skips.length > 0;
if (skippedInCi) console.error("CI may skip nothing.");
process.exitCode = failed > 0 || skippedInCi ? 1 : 0;
