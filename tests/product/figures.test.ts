import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { pages } from "../../bench/reports/pages.ts";
import { ROOT } from "../support/processes.ts";

test("the pages quote the benchmark's recorded figures", () => {
  for (const [path, text] of Object.entries(pages())) {
    assert.ok(readFileSync(join(ROOT, path), "utf8") === text, `${path} is stale: run deno task bench --pages`);
  }
});
