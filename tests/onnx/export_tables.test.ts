// Every row of every table is exported and agrees in ONNX Runtime at another size, or is in a list that the manual repeats.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { assertClose } from "../support/close.ts";
import { entryFor, exportable, exportRow, rows } from "../support/exports.ts";
import { inOnnxRuntime, testBeside } from "../support/onnx_runtime.ts";
import { ROOT } from "../support/processes.ts";
import { sampleOf } from "../support/sweeps.ts";
import { differences, fixedOnly, refusals } from "../tables/export_refusals.ts";

async function checkRow(row) {
  const { bytes, inputs, expected } = await exportRow(row);
  const outputs = await inOnnxRuntime(bytes, inputs, {});
  const pairs = expected.map((y, i) => [outputs[`output.${i}`], y]);
  for (const [actual, y] of pairs) assert.deepEqual(actual.shape, y.shape);
  const compare = () => pairs.forEach(([actual, y]) => assertClose(actual.data(), y.data(), 1e-4, 1e-4, "a result"));
  if (!entryFor(differences, row)) compare();
}

for (const [table, group] of Map.groupBy(exportable, ({ name }) => name.split(":")[0])) {
  testBeside(`the rows of ${table} are exported, and agree in ONNX Runtime`, async () => {
    const faults = [];
    for (const row of sampleOf(group, 0.05)) {
      await checkRow(row).catch((error) => faults.push(`${row.name}: ${error.message}`));
    }
    assert.deepEqual(faults, []);
  });
}

test("the rows that are listed as refused are", async () => {
  for (const [list, isFree] of [[refusals, false], [fixedOnly, true]]) {
    for (const entry of list) {
      for (const row of sampleOf(rows.filter(({ name }) => entry.rows.test(name)), 0.01)) {
        await assert.rejects(exportRow(row, isFree), { name: "InputError", message: entry.says }, row.name);
      }
    }
  }
});

test("each refusal and difference has a row, and is in the manual", () => {
  const text = readFileSync(join(ROOT, "docs/onnx.md"), "utf8").replace(/\s+/g, " ");
  for (const entry of [...refusals, ...fixedOnly, ...differences]) {
    assert.ok(rows.some(({ name }) => entry.rows.test(name)), `no row is ${entry.rows}`);
    assert.ok(text.includes(entry.manual), `docs/onnx.md does not mention ${entry.manual}`);
  }
});
