import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { hasChromium, runInChromium } from "../../tools/browser.ts";
import { bundle, DENO, ROOT, run, testWith, THIS_RUNTIME, thoroughly } from "../support/processes.ts";
import { ops } from "../tables/ops.ts";

/** What happens in the browser does not depend on the runtime that starts it, so one is enough. */
function testInChromium(name, page, options, check) {
  if (THIS_RUNTIME !== "deno") return;
  testWith(hasChromium(), "install Debian's chromium, or set CHROMIUM", `Chromium: ${name}`, async () => {
    const script = run([DENO, "run", "--allow-all", "tools/page_script.ts", page]);
    const example = readFileSync(join(ROOT, "examples/browser/index.html"), "utf8");
    check(
      await runInChromium(
        { "main.js": script, "fluxion.js": bundle("fluxion.js"), "example.html": example },
        options,
      ),
    );
  });
}

thoroughly(testInChromium)(
  "the bundle passes the table of ops on WebGPU, and trains a convolutional network",
  "tests/pages/gpu.ts",
  {},
  (result) => {
    assert.deepEqual(result.failures, []);
    assert.equal(result.rows, ops.length);
    assert.ok(result.accuracy >= 0.95, JSON.stringify(result));
  },
);

for (const isolated of [false, true]) {
  thoroughly(testInChromium, { unless: isolated })(
    `a page ${isolated ? "with" : "without"} cross-origin isolation trains`,
    "tests/pages/threads.ts",
    {
      isolated,
    },
    (result) => {
      assert.deepEqual(result, {
        workers: Number(isolated),
        problems: [],
        threads: 1 + isolated,
        accuracy: 1,
        bias: [2],
      });
    },
  );
}

thoroughly(testInChromium)(
  "the example learns the spirals and draws them",
  "tests/pages/example.ts",
  {},
  ({ status, painted }) => {
    assert.match(status, /Epoch 120 of 120: .* (9[89]|100)\.\d% right/);
    assert.deepEqual(painted, [true, true]);
  },
);

thoroughly(testInChromium)(
  "training waits on no timer, and still gives the page its turns",
  "tests/pages/waiting.ts",
  {},
  ({ turns, share }) => {
    // One wait on a timer would be half of the run.
    assert.ok(turns >= 10 && share < 0.4, JSON.stringify({ turns, share }));
    console.log(`It waited for ${(100 * share).toFixed(1)}% of the time`);
  },
);
