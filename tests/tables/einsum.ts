import * as fx from "../../mod.ts";
import { row } from "../support/inputs.ts";

const EQUATIONS = [
  ["bij,bjk->bik", [2, 3, 4], [2, 4, 5]],
  ["ij,kj", [2, 3], [4, 3]],
  ["ii", [3, 3]],
  ["iji->ji", [3, 2, 3]],
  ["i,j->ji", [2], [3]],
  ["...ij,...j->...i", [2, 1, 3, 4], [5, 4]],
  ["bi,oij,bj->bo", [2, 3], [5, 3, 4], [2, 4]],
  ["ab, cd, bc -> ", [2, 3], [4, 2], [3, 4]],
  ["i,->i", [3], []],
];
export const einsum = EQUATIONS.map(([equation, ...shapes]) =>
  row(
    `einsum ${equation}`,
    (...xs) => fx.einsum(equation, ...xs),
    `torch.einsum("${equation}", ${[..."abc"].slice(0, shapes.length)})`,
    shapes,
  )
);
