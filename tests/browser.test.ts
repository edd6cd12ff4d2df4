import assert from "node:assert/strict";
import { hasChromium, runInChromium } from "../tools/browser.ts";
import { bundle, DENO, run, testWith, THIS_RUNTIME } from "./support/processes.ts";

/** What happens in the browser does not depend on the runtime that starts it, so one is enough. */
function testInChromium(name, page, options, check) {
  if (THIS_RUNTIME !== "deno") return;
  testWith(hasChromium(), "install Debian's chromium, or set CHROMIUM", `Chromium: ${name}`, async () => {
    const script = run([DENO, "run", "--allow-all", "tools/page_script.ts", page]);
    check(await runInChromium({ "main.js": script, "fluxion.js": await bundle() }, options));
  });
}

testInChromium(
  "the bundle passes the table of ops on WebGPU, and trains a convolutional network",
  "tests/pages/gpu.ts",
  {},
  (result) => {
    assert.deepEqual(result.failures, []);
    assert.ok(result.rows > 500 && result.accuracy >= 0.95, JSON.stringify(result));
  },
);
