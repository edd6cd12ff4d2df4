// Trigonometry and remainders, with their special values.
import { below, exactly, positive, row, within } from "../support/inputs.ts";

const valuesOnly = { gradients: false };
const special = exactly([NaN, Infinity, -Infinity, 0, -0, 1, -1, 0.5, -2.5, 1e-20, 89, -3e38]);
const DOMAINS = { tan: [-1.4, 1.4], asin: [-0.95, 0.95], acos: [-0.95, 0.95], acosh: [1.05, 9], atanh: [-0.95, 0.95] };
const trigonometry = ["tan", "asin", "acos", "atan", "sinh", "cosh", "asinh", "acosh", "atanh"].flatMap((name) => [
  row(name, (a) => a[name](), `a.${name}()`, [within(...DOMAINS[name] ?? [-4, 4], [3, 7])]),
  row(`${name} special`, (a) => a[name]().clamp(-1e38, 1e38), `a.${name}().clamp(-1e38, 1e38)`, [special], valuesOnly),
]);

const ends = exactly([Infinity, -Infinity, NaN, 0, 2, -2]);
const wholes = exactly([16777215, -16777215, 1e30, 7, -6, 0].map(Math.fround), [6, 1]);
export const arithmetic = [
  ...trigonometry,
  row("atan2", (a, b) => [a.atan2(b), a.atan2(-0.5)], "a.atan2(b), a.atan2(torch.tensor(-0.5))", [[4, 5], [5]]),
  row("atan2 special", (a) => a.unsqueeze(1).atan2(a), "a[:, None].atan2(a)", [ends], valuesOnly),
  row("mod", (a, b) => [a.mod(b), a.mod(-0.75)], "a % b, a % -0.75", [[4, 5], positive([5])]),
  row("mod exact", (a, b) => a.mod(b), "torch.from_numpy(numpy.mod(a.detach().numpy(), b.detach().numpy()))", [
    wholes,
    exactly([3, -7, 0.25, 0]),
  ], valuesOnly),
  row("mod integers", (a) => [a.sub(50).mod(7), a.sub(50).mod(-7)], "(a - 50) % 7, (a - 50) % -7", [below(100, [30])], {
    dtype: "int32",
  }),
];
