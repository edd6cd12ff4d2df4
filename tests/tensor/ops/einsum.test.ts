// The values are checked by tables/einsum.ts.
import * as fx from "../../../mod.ts";
import { testRefusals } from "../../support/refusals.ts";

const matrix = fx.ones([2, 3]);
testRefusals("einsum", [
  [() => fx.einsum("ij,jk->ik", matrix, matrix), /"j" is 3 long, and also 2/],
  [() => fx.einsum("ii", fx.ones([1, 3])), /"i" is 1 long, and also 3/],
  [() => fx.einsum("ijk", matrix), /"ijk" does not fit shape \[2, 3\]/],
  [() => fx.einsum("ij->ii", matrix), /come once/],
  [() => fx.einsum("ij->k", matrix), /"k" must be an input's/],
  [() => fx.einsum("i.j->", matrix), /expected letters/],
  [() => fx.einsum("ij,jk", matrix), /expected 2 tensors, got 1/],
]);
