import assert from "node:assert/strict";
import { test } from "node:test";
import { tensor } from "../../mod.ts";

/** For each `[call, message]`: the call throws or rejects with that message, and the next operation works. */
export function testRefusals(title, cases) {
  test(`${title}: bad input is refused with its cause`, async () => {
    for (const [call, message] of cases) {
      await assert.rejects(async () => await call(), (error) => {
        assert.match(error.message, message, `${call} gave: ${error.message}`);
        return true;
      }, `${call} did not throw`);
      assert.equal(tensor([1, 2]).sum().item(), 3);
    }
  });
}

export function assertValues(actual, expected, message) {
  assert.deepEqual(actual.toArray(), expected, message);
}
