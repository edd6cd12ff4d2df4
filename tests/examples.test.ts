// Each example runs, and reaches its result.
import assert from "node:assert/strict";
import { test } from "node:test";
import { commandFor, run, SLOW, THIS_RUNTIME } from "./support/processes.ts";

const example = (name, ...args) => run([...commandFor(THIS_RUNTIME, `examples/${name}.ts`, ["--allow-all"]), ...args]);
const figure = (output, label) => Number(output.match(new RegExp(`${label}:? ([\\d.]+)`))[1]);

test("the curve fit converges", SLOW, () => {
  // The best straight line leaves 1.7.
  assert.ok(figure(example("curve_fit"), "Mean squared error") < 0.1);
});
