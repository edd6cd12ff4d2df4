import * as fx from "../../mod.ts";
import { exactly, row } from "../support/inputs.ts";

const T = (a) => a.swapAxes(-1, -2);
const eyeLike = (a) => fx.eye(a.shape.at(-1), { dtype: a.dtype, device: a.device });

// Each is a function, and the same in Python. They keep random matrices well conditioned.
const definite = (a) => a.matmul(T(a)).div(8).add(eyeLike(a));
const DEFINITE = "(a @ a.mT / 8 + torch.eye(a.shape[-1]))";
/** The large entries are off the diagonal, so rows must be exchanged. */
const regular = (a) => a.div(4).add(eyeLike(a).flip(0).mul(4));
const REGULAR = "(a / 4 + 4 * torch.eye(a.shape[-1]).flip(0))";
const dominant = (a) => a.div(4).add(eyeLike(a).mul(4));
const DOMINANT = "(a / 4 + 4 * torch.eye(a.shape[-1]))";

const SQUARES = [[0, 0], [0, 2, 2], [1, 1], [2, 1, 3, 3], [5, 5]];
const RECTANGLES = [[0, 3], [3, 0], [1, 1], [2, 3, 3], [5, 3], [3, 5]];
const SYSTEMS = [
  [[0, 0], [0, 2]],
  [[2, 2], [2, 0]],
  [[1, 1], [1]],
  [[2, 3, 3], [3]],
  [[2, 1, 3, 3], [2, 3, 2]],
  [[19, 19], [19, 5]],
];

/** Condition numbers of 10⁸ and more, from their scales, which a stable method does not feel. */
const TINY_PIVOT = exactly([1e-9, 1, 2, 1, 1, 0.5, 3e-9, 2e-9, -1e-9], [3, 3]);
const GRADED = exactly([4, 2e-2, 1e-4, 2e-2, 5e-4, 1e-6, 1e-4, 1e-6, 3e-8], [3, 3]);
const RANK_ONE = exactly([1, 2, 3, 2, 4, 6, -1, -2, -3, 0, 0, 0], [4, 3]);
const VALUES_ONLY = { gradients: false };
const ON_CPU = { cpuOnly: true };

function triangular(upper) {
  const torch = `torch.linalg.solve(${DOMINANT}.${upper ? "triu" : "tril"}(), b)`;
  const run = (a, b) => fx.solveTriangular(dominant(a), b, { upper });
  return SYSTEMS.map((shapes) => row(`solveTriangular ${upper ? "upper" : "lower"}`, run, torch, shapes));
}

// The signs of columns are arbitrary, so they are compared in forms that do not depend on them.
const timesFirstRow = (x) => x.size === 0 ? x : x.mul(x.take([0], -2));

function qr(a) {
  const { q, r } = fx.qr(a);
  return [timesFirstRow(q), r.square(), q.matmul(r)];
}
const QR = "(lambda q, r: (q * q[..., :1, :], r * r, q @ r))(*torch.linalg.qr(a))";

function eigh(a) {
  const { values, vectors } = fx.eigh(a.add(T(a)));
  return [values, timesFirstRow(vectors)];
}
const EIGH = "(lambda w, v: (w, v * v[..., :1, :]))(*torch.linalg.eigh(a + a.mT))";

function svd(a) {
  const { u, s, v } = fx.svd(a);
  return [s, timesFirstRow(u), timesFirstRow(v), u.matmul(T(v))];
}
const SVD = "(lambda u, s, h: (s, u * u[..., :1, :], h.mT * h.mT[..., :1, :], u @ h))(*torch.linalg.svd(a, False))";

export const linearAlgebra = [
  ...SYSTEMS.map((shapes) =>
    row("solve", (a, b) => fx.solve(regular(a), b), `torch.linalg.solve(${REGULAR}, b)`, shapes)
  ),
  row(
    "solve badly conditioned",
    fx.solve,
    "torch.linalg.solve(a, b)",
    [TINY_PIVOT, exactly([1, 2, 1e-9])],
    VALUES_ONLY,
  ),
  ...triangular(false),
  ...triangular(true),
  ...SQUARES.flatMap((shape) => [
    row("cholesky", (a) => fx.cholesky(definite(a)), `torch.linalg.cholesky(${DEFINITE})`, [shape]),
    row("inverse", (a) => fx.inverse(regular(a)), `torch.linalg.inv(${REGULAR})`, [shape]),
    row("logDet", (a) => fx.logDet(regular(a)), `torch.linalg.slogdet(${REGULAR})[1]`, [shape]),
    row("eigh", eigh, EIGH, [shape], ON_CPU),
  ]),
  row("cholesky", (a) => fx.cholesky(definite(a)), `torch.linalg.cholesky(${DEFINITE})`, [[18, 18]]),
  row(
    "cholesky badly conditioned",
    (a) => fx.cholesky(a).mul(1e4),
    "torch.linalg.cholesky(a) * 1e4",
    [GRADED],
    VALUES_ONLY,
  ),
  row("inverse badly conditioned", fx.inverse, "torch.linalg.inv(a)", [GRADED], VALUES_ONLY),
  row("logDet badly conditioned", fx.logDet, "torch.linalg.slogdet(a)[1]", [TINY_PIVOT], VALUES_ONLY),
  ...RECTANGLES.flatMap((shape) => [row("qr", qr, QR, [shape], ON_CPU), row("svd", svd, SVD, [shape], ON_CPU)]),
  ...[["qr", qr, QR], ["eigh", eigh, EIGH], ["svd", svd, SVD]].map(([name, run, torch]) =>
    row(`${name} badly conditioned`, run, torch, [GRADED], { ...ON_CPU, ...VALUES_ONLY })
  ),
  row("svd of rank one", (a) => fx.svd(a).s, "torch.linalg.svdvals(a)", [RANK_ONE], { ...ON_CPU, ...VALUES_ONLY }),
];
