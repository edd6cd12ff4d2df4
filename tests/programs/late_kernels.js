// Starts the engine and a worker on the core kernels alone, and only then loads the rest of the library.
import assert from "node:assert/strict";
import process from "node:process";
import { engine } from "../../src/backend/cpu/engine.ts";
import { LATE_KERNELS } from "../../src/backend/cpu/protocol.ts";
import { ones } from "../../src/tensor/create.ts";
import { configure } from "../../src/tensor/engine.ts";

// The engine's second question is whether there is relaxed SIMD.
const answers = [true, process.argv[2] === "relaxed-simd"];
WebAssembly.validate = () => answers.shift();

function untilWorkerHelps(task) {
  const before = engine().exports.tilesRunByWorkers();
  while (engine().exports.tilesRunByWorkers() < before + 20) task();
}

configure({ threads: 2 });
const square = ones([200, 200]);
untilWorkerHelps(() => square.matmul(square));
assert.equal(engine().kernelSet, process.argv[2]);
assert.equal(new Uint32Array(engine().buffer, LATE_KERNELS)[0], 0);

// The binary then lands in memory that is newer than the worker.
const { heap } = await import("../../src/backend/cpu/heap.ts");
heap.reserveScratch(64 << 20);
const fx = await import("../../mod.ts");
assert.notEqual(new Uint32Array(engine().buffer, LATE_KERNELS)[0], 0);

// Each image's sums differ, so threads that shared their scratch would be caught. Only one kernel runs.
const image = fx.arange(32).reshape([32, 1, 1, 1]).mul(fx.ones([32, 3, 34, 34]));
const conv = new fx.Conv(fx.ones([4, 3, 3, 3]), false);
const expected = Float32Array.from({ length: 32 * 4 * 32 * 32 }, (_, i) => 27 * Math.floor(i / (4 * 32 * 32)));
untilWorkerHelps(() => assert.ok(conv(image).data().every((sum, i) => sum === expected[i])));
configure({ threads: 1 });
assert.deepEqual(conv(image).data(), expected);
assert.equal(square.matmul(square).mean().item(), 200);
console.log("agreed");
