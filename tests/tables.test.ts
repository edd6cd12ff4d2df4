// Every row of every table on the CPU, against PyTorch and finite differences.
import { test } from "node:test";
import { tensor } from "../mod.ts";
import { assertClose } from "./support/close.ts";
import { testTableOnCpu } from "./support/tables.ts";
import { tables } from "./tables/all.ts";
import { extremes } from "./tables/extremes.ts";

for (const [name, rows] of Object.entries(tables)) testTableOnCpu(name, rows);

test("extreme inputs give the right answers", () => {
  for (const [name, f, inputs, expected] of extremes) {
    for (const dtype of ["float32", "float64"]) {
      assertClose(f(...inputs.map((x) => tensor(x, { dtype }))), expected, 1e-5, 1e-6, name);
    }
  }
});
