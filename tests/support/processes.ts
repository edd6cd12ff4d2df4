// Running scripts in fresh processes, under each runtime.
import assert from "node:assert/strict";
import { execFile, spawnSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { executable } from "../../tools/runtimes.ts";

export const ROOT = fileURLToPath(new URL("../../", import.meta.url));
export const MOD = new URL("../../mod.ts", import.meta.url).href;
export const DENO = executable("deno");
export const BUN = executable("bun");
export const THIS_RUNTIME = "bun" in process.versions ? "bun" : "deno";
/** Whether slow tests and whole sweeps run. */
export const THOROUGH = Boolean(process.env.CI || process.env.THOROUGH);
export const SLOW = { timeout: 420_000 };
export const FASHION_MNIST = "/usr/share/datasets/fashion-mnist";

/** Registers a test that needs something installed. Without it, the test says so and is skipped, except in CI. */
export function testWith(available, remedy, name, body) {
  if (available) return test(name, SLOW, body);
  if (process.env.CI) return test(name, () => assert.fail(`CI skips nothing: ${remedy}`));
  test.skip(`${name} (skipped: ${remedy})`, () => {});
}

/** `register`, for a test that takes many seconds. The quick run leaves it out, `unless` it is the sample of its kind. */
export function thoroughly(register, { unless = false } = {}) {
  if (THOROUGH || unless) return register;
  return (name) => testWith(false, "slow, so left to CI and THOROUGH=1", name);
}

/** For a test that starts whichever runtime it needs, so that running it under one is enough. */
export const testOnce = (name, body) => THIS_RUNTIME === "deno" && test(name, SLOW, body);

export const testWithDeno = (name, body) => testWith(DENO, "install Deno (npm package deno)", name, body);
export const testWithBun = (name, body) => testWith(BUN, "install Bun (npm package bun)", name, body);

export function testOnEachRuntime(name, body) {
  testWithDeno(`${name}, in Deno`, () => body("deno"));
  testWithBun(`${name}, in Bun`, () => body("bun"));
}

/** Calls `body` with a new folder that holds `files`, and removes it afterwards. */
export async function inFolder(files, body) {
  const folder = mkdtempSync(join(tmpdir(), "fluxion-"));
  try {
    for (const [name, contents] of Object.entries(files)) writeFileSync(join(folder, name), contents);
    return await body(folder);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

/** `{ status, stdout, stderr }`, however the command ends. */
export function attempt([command, ...args], { env, ...options } = {}) {
  const settings = { cwd: ROOT, encoding: "utf8", timeout: 400_000, maxBuffer: 1 << 28, ...options };
  return spawnSync(command, args, { ...settings, env: { ...process.env, NO_COLOR: "1", ...env } });
}

/** The standard output of a command that must succeed, and if `quiet`, write nothing to standard error. */
export function run(command, { quiet, ...options } = {}) {
  const { status, stdout, stderr, error } = attempt(command, options);
  assert.equal(status, 0, `${command.join(" ")} failed: ${error ?? ""}\n${stdout}\n${stderr}`);
  if (quiet) assert.equal(stderr, "");
  return stdout.trim();
}

/** As `run`, but this process carries on, so that it can serve the command's requests. */
export async function runAsync([command, ...args], { env, ...options } = {}) {
  const settings = { cwd: ROOT, ...options, env: { ...process.env, NO_COLOR: "1", ...env } };
  return (await promisify(execFile)(command, args, settings)).stdout.trim();
}

/** Deno gets only the given permissions. */
export function commandFor(runtime, script, permissions = []) {
  return runtime === "bun" ? [BUN, script] : [DENO, "run", "--no-prompt", "--no-lock", ...permissions, script];
}

/** Runs `source`, with the library as `fx`, and parses the JSON that it passes to `answer`. */
export function evaluate(source, { runtime = THIS_RUNTIME, permissions, before = "", env } = {}) {
  const script = `${before}\nconst fx = await import("./library.js");
    const answer = (value) => console.log(JSON.stringify(value));\n${source}`;
  return inFolder(
    { "main.js": script, "library.js": `export * from "${MOD}";` },
    (cwd) => JSON.parse(run(commandFor(runtime, "main.js", permissions), { cwd, env }).split("\n").at(-1)),
  );
}

/** The contents of a file of dist/. CI makes sure that it is current; after a change, run `deno task bundle`. */
export function bundle(name = "mod.ts") {
  return readFileSync(join(ROOT, "dist", name), name.endsWith(".wasm") ? null : "utf8");
}
