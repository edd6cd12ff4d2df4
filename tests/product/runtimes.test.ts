// The library in fresh processes: bundled, compiled, without permissions, and on lesser engines.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import { assertClose } from "../support/close.ts";
import {
  BUN,
  bundle,
  commandFor,
  DENO,
  evaluate,
  inFolder,
  ROOT,
  run,
  SLOW,
  testOnEachRuntime,
  testWithBun,
  testWithDeno,
  thoroughly,
} from "../support/processes.ts";

const opening = readFileSync(join(ROOT, "tests/programs/opening.ts"), "utf8");

thoroughly(testWithDeno)("programs written to the public types type-check", () => {
  run([DENO, "check", "tests/programs/*.ts"]);
});

testWithDeno("the scripts of these tests really have no permissions", async () => {
  assert.equal(
    await evaluate('answer(Deno.permissions.querySync({ name: "read" }).state);', { runtime: "deno" }),
    "prompt",
  );
});

testOnEachRuntime("the bundle alone, with no permissions, learns XOR", async (runtime) => {
  const files = { "mod.ts": bundle(), "main.ts": opening.replaceAll("../../mod.ts", "./mod.ts") };
  const output = await inFolder(files, (cwd) => run(commandFor(runtime, "main.ts"), { cwd }));
  assert.equal(output, "Tensor int32 [4] [0, 1, 1, 0]");
});

thoroughly(testOnEachRuntime)("the demo reaches 96%", (runtime) => {
  const output = run(runtime === "deno" ? [DENO, "task", "demo"] : [BUN, "examples/digits.ts"]);
  assert.ok(Number(output.match(/Test accuracy: ([\d.]+)%/)[1]) >= 96, output);
  assert.match(output, /██[^]*guess \d, is \d/);
});

// It runs long enough for the worker to join in. One that failed to start would warn, and so fail a quiet run.
const THREADED = `
  import { configure, full } from "./mod.ts";
  configure({ threads: 2 });
  const a = full([256, 256], 0.5), totals = new Set();
  for (const end = Date.now() + 700; Date.now() < end;) totals.add(a.matmul(a).sum().item());
  await new Promise((resolve) => setTimeout(resolve, 50));
  console.log(...totals);`;

testWithDeno("a minified script multiplies on threads from another folder", async () => {
  await inFolder({ "mod.ts": bundle(), "main.ts": THREADED }, (folder) => {
    run([
      DENO,
      "run",
      "--allow-all",
      "esbuild",
      join(folder, "main.ts"),
      "--bundle",
      "--minify",
      "--format=esm",
      `--outfile=${join(folder, "min.js")}`,
    ]);
    assert.equal(run(commandFor("deno", join(folder, "min.js")), { cwd: tmpdir(), quiet: true }), "4194304");
  });
});

thoroughly(testWithBun)("a compiled executable multiplies on threads from another folder", async () => {
  await inFolder({ "mod.ts": bundle(), "main.ts": THREADED }, (cwd) => {
    run([BUN, "build", "--compile", "--minify", "main.ts", "--outfile", "program"], { cwd });
    assert.equal(run([join(cwd, "program")], { cwd: tmpdir(), quiet: true }), "4194304");
  });
});

const WAIT_FOR_WORKER = `
  const busy = fx.ones([200, 200]);
  const awaitWorker = () => {
    for (const before = engine().exports.tilesRunByWorkers(); engine().exports.tilesRunByWorkers() === before;) busy.matmul(busy);
  };
  fx.configure({ threads: 2 });
  awaitWorker();`;
const WITH_ENGINE = `import { engine } from "${new URL("../../src/backend/cpu/engine.ts", import.meta.url)}";`;

testOnEachRuntime(
  "a worker that starts behind queued kernels takes no memory that they still need",
  async (runtime) => {
    const source = `fx.configure({ threads: 1 });
    const x = fx.rand([2000, 1000]), w = fx.rand([1000, 1100]);
    const compute = () => fx.scope(() => x.add(1).matmul(w));
    const { value } = fx.withGradient((loss) => {
      const queued = compute();
      fx.configure({ threads: 2 });
      fx.rand([100_000]);
      for (const end = performance.now() + 500; performance.now() < end;);
      return [loss, queued];
    }, 0);
    answer(value[1].allClose(compute()));`;
    assert.equal(await evaluate(source, { runtime }), true);
  },
);

testOnEachRuntime("a script with workers ends by itself", async (runtime) => {
  const finished = await evaluate(`${WAIT_FOR_WORKER} answer(Date.now());`, { runtime, before: WITH_ENGINE });
  assert.ok(Date.now() - finished < 2000);
});

thoroughly(testOnEachRuntime)("workers see memory that grew after they started", async (runtime) => {
  const result = await evaluate(
    `const early = fx.randn([300, 300]), handedOut = early.data(), copy = [...handedOut];
    ${WAIT_FOR_WORKER}
    const same = [];
    for (let i = 0; i < 6; i++) {
      const heap = fx.info().heapBytes, late = fx.randn([heap / 1024, 256]);
      const compute = () => [early.matmul(early).sum().item(), late.tanh().sum(0).toArray()].join();
      const threaded = fx.scope(compute);
      fx.configure({ threads: 1 });
      same.push(fx.info().heapBytes > heap && threaded === fx.scope(compute));
      fx.configure({ threads: 2 });
      if (heap > 1e8) break;
    }
    answer({ same: same.every(Boolean), intact: copy.every((x, i) => x === handedOut[i]) });`,
    { runtime, before: WITH_ENGINE },
  );
  assert.deepEqual(result, { same: true, intact: true });
});

test("the pool is capped where many cores are reported, and can be set to one", SLOW, async () => {
  const before = `Object.defineProperty(globalThis, "navigator", { value: { hardwareConcurrency: 64 } });`;
  const source = "const capped = fx.info().threads; fx.configure({ threads: 1 }); answer([capped, fx.info().threads]);";
  assert.deepEqual(await evaluate(source, { before }), [8, 1]);
});

test("without relaxed SIMD the other kernels load and agree", SLOW, async () => {
  const source = `fx.seed(1);
    const a = fx.rand([33, 70]), b = fx.rand([70, 21]);
    answer({ kernels: fx.info().kernels, values: [a.matmul(b), a.exp(), a.add(1.5).log(), a.tanh(), fx.softmax(a)].flatMap((t) => [...t.data()]) });`;
  // The relaxed instructions are those after the SIMD prefix whose number has a second byte of 2.
  const before = `const validate = WebAssembly.validate;
    WebAssembly.validate = (bytes) => !bytes.some((b, i) => b === 0xfd && bytes[i + 1] > 127 && bytes[i + 2] === 2) && validate(bytes);`;
  const [usual, plain] = [await evaluate(source), await evaluate(source, { before })];
  assert.equal(plain.kernels, "simd");
  assertClose(plain.values, usual.values, 1e-5, 0);
});

testOnEachRuntime("kernels that are offered after the threads have started run on all of them", (runtime) => {
  for (const kernelSet of ["relaxed-simd", "simd"]) {
    assert.equal(
      run([...commandFor(runtime, "tests/programs/late_kernels.js", ["--allow-read"]), kernelSet]),
      "agreed",
    );
  }
});

test("without any SIMD there is one clear error", SLOW, async () => {
  const source = "try { fx.tensor([1]); } catch (error) { answer(error.message); }";
  assert.match(await evaluate(source, { before: "WebAssembly.validate = () => false;" }), /needs WebAssembly SIMD/);
});

test("the caller works alone for longer as stalls go on, but not for slow tiles or one long pause", SLOW, async () => {
  const module = new URL("../../src/backend/cpu/contention.ts", import.meta.url);
  const source = `let now = 1;
    performance.now = () => now;
    const contention = new Contention();
    /** For how long it works alone, after up to so many stalls. */
    const after = (count, wait, jobTime) => {
      for (let i = 0; i < count && !contention.isContended; i++) now += wait, contention.noteWait(wait, jobTime);
      const start = now;
      while (contention.isContended) now++;
      return now - start;
    };
    const harmless = [after(100, 0.5, 0.03), after(100, 8, 15), after(1, 300, 0.03)];
    const lasting = Array.from({ length: 7 }, () => after(30, 4, 0.03));
    answer([harmless, lasting, (now += 2000, after(30, 4, 0.03))]);`;
  const before = `import { Contention } from "${module}";`;
  assert.deepEqual(await evaluate(source, { before }), [[0, 0, 0], [50, 100, 200, 400, 800, 1600, 1600], 50]);
});
