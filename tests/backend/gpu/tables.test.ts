// The tables that test the CPU, on the GPU.
import { tensor } from "../../../mod.ts";
import { assertClose } from "../../support/close.ts";
import { device, testOnGpu } from "../../support/gpu.ts";
import { thoroughly } from "../../support/processes.ts";
import { checkAgainstTorch } from "../../support/rows.ts";
import { fixture } from "../../support/tables.ts";
import { sampleOf } from "../../support/sweeps.ts";
import { tables } from "../../tables/all.ts";
import { extremes } from "../../tables/extremes.ts";
import { checkTwins, twinCases } from "../../tables/twins.ts";

/** Reports every row that fails. */
async function checkAll(rows, check) {
  const failures = [];
  for (const row of rows) await check(row).catch((error) => failures.push(`${row.name ?? row[0]}: ${error.message}`));
  if (failures.length > 0) throw new Error(failures.join("\n"));
}

for (const [table, all] of Object.entries(tables)) {
  const rows = all.filter((row) => !row.cpuOnly);
  testOnGpu(
    `the table of ${table}`,
    () => checkAll(sampleOf(rows, 0.04), (row) => checkAgainstTorch(row, fixture(table)[row.name], "float32", device)),
  );
}

testOnGpu("extreme inputs", () =>
  checkAll(extremes, async ([, f, inputs, expected]) => {
    assertClose(await f(...await device(inputs.map((x) => tensor(x)))).read(), expected, 1e-5, 1e-6);
  }));

thoroughly(testOnGpu)(
  "the kernels agree with the CPU's twins",
  () => checkAll(twinCases, (row) => checkTwins(row, device)),
);
