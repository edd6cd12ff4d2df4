// Padded sequences in recurrent layers.
import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../../mod.ts";
import { tensor } from "../../../mod.ts";
import { assertClose } from "../../support/close.ts";
import { testRefusals } from "../../support/refusals.ts";

test("a sequence of length 0 keeps its first state, and padding is never read", () => {
  const layer = new fx.GRU(1, 2, { returnState: true });
  const first = tensor([[1, 2], [3, 4]]);
  const x = tensor([[[NaN], [NaN]], [[1], [NaN]]]);
  const [outputs, last] = layer(x, first, { lengths: tensor([0, 1]) });
  const [step] = layer.cell([1], [3, 4]);
  assertClose(outputs, [0, 0, 0, 0, ...step.data(), 0, 0]);
  assertClose(last, [1, 2, ...step.data()]);
  assert.ok(fx.destructure(fx.gradient((m) => m(x, { lengths: [0, 1] })[0].sum(), layer))[0].isFinite().all().item());
});

const sequences = fx.ones([2, 3, 1]);
testRefusals("lengths", [
  [() => new fx.LSTM(1, 2)(sequences, { lengths: [3, 4] }), /from 0 to the 3 steps.*\[3, 4\]/],
  [() => new fx.LSTM(1, 2)(sequences, { lengths: tensor([1.5, 2]) }), /whole numbers from 0 to the 3 steps/],
  [
    () => new fx.Bidirectional(new fx.GRU(1, 2), new fx.GRU(1, 2))(sequences, { lengths: [3] }),
    /a length for each sequence/,
  ],
]);
