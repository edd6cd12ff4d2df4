// Moving values about: rolling, padding, scattering and writing to a slice.
import { below, exactly, row } from "../support/inputs.ts";

const REDUCTIONS = { sum: "sum", prod: "prod", max: "amax", min: "amin" };
export const placing = [
  row("swapAxes", (a) => a.swapAxes(0, -1), "a.swapaxes(0, -1)", [[2, 3, 4]]),
  row(
    "roll",
    (a) => [a.roll(2, 1), a.roll(-7, 0), a.roll(5), a.roll(0, 1)],
    "a.roll(2, 1), a.roll(-7, 0), a.roll(5), a + 0",
    [[3, 4]],
  ),
  ...Object.entries({ reflect: "reflect", edge: "edge", circular: "wrap" }).map(([mode, name]) =>
    row(
      `pad ${mode}`,
      (a) => a.pad([[0, 2], [1, 0], [2, 4]], { mode }),
      `padded(a, [[0, 2], [1, 0], [2, 4]], "${name}")`,
      [[1, 2, 4]],
    )
  ),
  row("scatter", (a, b) => a.scatter([2, 0, 2], b, 1), "overwritten(a, (slice(None), [0, 2]), b[:, 1:])", [[2, 4], [
    2,
    3,
  ]]),
  row("scatter elements", (a, b, i) => a.scatter(i, b, 1), "a.scatter(1, c, b)", [
    [2, 4],
    [2, 2],
    exactly([3, 0, 1, 3], [2, 2], "int32"),
  ]),
  ...Object.entries(REDUCTIONS).map(([reduce, name]) =>
    row(
      `scatter ${reduce}`,
      (a, b, i) => a.scatter(i, b, 0, { reduce }),
      `a.scatter_reduce(0, c[:, None].expand(6, 3), b, "${name}")`,
      [[4, 3], [6, 3], below(3, [6])],
    )
  ),
  row(
    "scatter prod of zeros",
    (a, b) => a.scatter([0, 0, 1, 1, 2], b, 0, { reduce: "prod" }),
    'a.scatter_reduce(0, torch.tensor([0, 0, 1, 1, 2]), b, "prod")',
    [exactly([2, 3, 0]), exactly([0, 5, 0, 0, 7])],
    { smooth: false },
  ),
  row(
    "assignSlice",
    (a, b) => a.mul(2).assignSlice([1, [0, 4, 2]], b).assignSlice([-1], 3),
    "overwritten(overwritten(a * 2, (1, [0, 2]), b), -1, 3)",
    [[3, 4], [2]],
  ),
];
