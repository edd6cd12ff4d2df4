// Turns a table into tests.
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { checkAgainstTorch, checkFiniteDifferences } from "./rows.ts";

const fixtures = {};

/** Call it inside a test: Deno drops an error at the top of a file once a test has been registered. */
export function fixture(name) {
  return fixtures[name] ??= JSON.parse(readFileSync(new URL(`../fixtures/${name}.json`, import.meta.url), "utf8"));
}

/** One test for each name in the table, which reports the row that failed. */
export function testRows(title, rows, check) {
  for (const [name, group] of Map.groupBy(rows, (row) => row.name.split(" ")[0])) {
    test(`${title}: ${name}`, { timeout: 120_000 }, async () => {
      for (const row of group) {
        try {
          await check(row);
        } catch (cause) {
          throw new Error(`${row.name}: ${cause.message}`, { cause });
        }
      }
    });
  }
}

export function testTableOnCpu(table, rows) {
  testRows(table, rows, async (row) => {
    const expected = fixture(table);
    await checkAgainstTorch(row, expected[row.name], "float32");
    await checkAgainstTorch(row, expected[row.name], "float64");
    if (row.smooth && expected[row.name].gradients) checkFiniteDifferences(row);
  });
}
