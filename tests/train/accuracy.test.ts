import { test } from "node:test";
import * as fx from "../../mod.ts";
import { tensor } from "../../mod.ts";
import { assertValues } from "../support/refusals.ts";

test("accuracy takes indices or one-hot targets", () => {
  const scores = tensor([[1, 2], [3, 0], [0, 1], [NaN, 0]]);
  assertValues(fx.accuracy(scores, [1, 0, 0, 0]), 0.5);
  assertValues(fx.accuracy(scores.T, tensor([[0, 1, 0, 1], [1, 0, 1, 0]]), { axis: 0 }), 0.75);
});

test("accuracy leaves out the ignored index", () => {
  const scores = tensor([[[1, 2], [3, 0]], [[0, 1], [5, 0]]]);
  assertValues(fx.accuracy(scores, [[1, -100], [0, -100]], { ignoreIndex: -100 }), 0.5);
  assertValues(fx.accuracy(scores, [[1, 0], [1, 1]], { ignoreIndex: 0 }), Math.fround(2 / 3));
  assertValues(fx.accuracy(scores, [[7, 7], [7, 7]], { ignoreIndex: 7 }), 0);
});
