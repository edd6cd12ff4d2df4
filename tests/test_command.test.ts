// The command that runs the tests tells the truth, in its last line and in its status.
import assert from "node:assert/strict";
import { attempt, DENO, inFolder, testOnce } from "./support/processes.ts";

const PASSING = 'import { test } from "node:test";\ntest("fine", () => {});\n';
const SKIPPING = `${PASSING}test.skip("absent (skipped: install it)", () => {});`;

const CASES = {
  "a skip": [SKIPPING, "", 0, /Skipped 1: install it\.[^]*\n1 passed, 0 failed, 1 skipped\n$/],
  "a skip in CI": [SKIPPING, "true", 1, /\n1 passed, 0 failed, 1 skipped\n$/],
  "a failure": [`${PASSING}test("bad", () => { throw Error("why"); });`, "", 1, /why[^]*\n1 passed, 1 failed, 0/],
  "a file that throws as it loads": [`${PASSING}throw Error("why");`, "", 1, /why[^]*\n1 passed, 1 failed, 0/],
  "a crash": [`${PASSING}test("dies", () => Deno.kill(Deno.pid, "SIGKILL"));`, "", 1, /dies[^]*, 1 failed, 0/],
};

const testAt = (path, CI = "") => attempt([DENO, "task", "--quiet", "test", path], { env: { CI } });

for (const [name, [source, CI, expected, summary]] of Object.entries(CASES)) {
  testOnce(`the test command reports ${name}`, () =>
    inFolder({ "a.test.ts": source }, (folder) => {
      const { status, stdout } = testAt(folder, CI);
      assert.match(stdout, summary);
      assert.equal(status, expected);
    }));
}

testOnce("the test command refuses a path with no tests", () => {
  for (const path of ["tests/absent", "docs"]) assert.equal(testAt(path).status, 2);
});
