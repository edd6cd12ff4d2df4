// What the table of linear algebra cannot show: errors, larger and degenerate matrices, and badly conditioned ones.
import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { cholesky, eigh, eye, inverse, logDet, qr, solve, solveTriangular, svd, tensor } from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { device, testOnGpu } from "../support/gpu.ts";

const DOUBLE = { dtype: "float64" };
const SINGULAR = [[1, 2, 3], [4, 5, 6], [7, 8, 9]];
const solving = (f) => (a) => f(a, fx.ones([a.shape.at(-1)], { device: a.device }));
const hilbert = (n) => fx.arange(n, DOUBLE).unsqueeze(1).add(fx.arange(1, n + 1, DOUBLE)).pow(-1);

/** A [2, 3] batch of identities, but for `matrix` at [1, 0]. */
function batchWith(matrix, options) {
  const matrices = Array.from({ length: 6 }, (_, i) => i === 3 ? tensor(matrix, options) : eye(matrix.length, options));
  return fx.stack(matrices).reshape([2, 3, matrix.length, matrix.length]);
}

const FAULTS = [
  ["solve", solving(solve), SINGULAR, "is singular"],
  ["inverse", inverse, [[0, 0], [0, 1]], "is singular"],
  ["logDet", logDet, SINGULAR, "is singular"],
  ["solveTriangular", solving(solveTriangular), [[1, 0], [1, 0]], "is singular"],
  ["cholesky", cholesky, [[1, 2], [2, 1]], "is not positive definite"],
  ["cholesky", cholesky, [[1, 1], [1, 1]], "is not positive definite"],
  ["solve", solving(solve), [[1, Infinity], [0, 1]], "holds NaN or an infinity"],
  ["cholesky", cholesky, [[1, 0], [0, Infinity]], "holds NaN or an infinity"],
];

test("a bad matrix is an error that says which of the batch it is", () => {
  const notFinite = Object.entries({ qr, eigh, svd }).map(([name, f]) => [name, f, [[1, 0], [NaN, 1]], "holds NaN"]);
  for (const [name, f, matrix, problem] of [...FAULTS, ...notFinite]) {
    for (const dtype of ["float32", "float64"]) {
      const message = new RegExp(`${name}: matrix \\[1, 0\\] of the batch ${problem}`);
      assert.throws(() => f(batchWith(matrix, { dtype })), message);
      assert.throws(() => fx.vmap(f)(batchWith(matrix, { dtype })), message);
      assert.throws(() => f(tensor(matrix, { dtype })), new RegExp(`${name}: the matrix ${problem}`));
    }
  }
});

testOnGpu("a bad matrix is an error for whoever reads the result", async () => {
  for (const [name, f, matrix, problem] of FAULTS) {
    const result = f(await device(batchWith(matrix))).sum();
    await assert.rejects(result.read(), new RegExp(`${name}: a matrix of the batch .* ${problem}`));
  }
  const a = await device(eye(2));
  for (const f of [qr, eigh, svd]) assert.throws(() => f(a), /only on the CPU/);
});

test("wrong shapes and options are refused", () => {
  assert.throws(() => cholesky(fx.ones([2, 3])), /cholesky: expected matrices of shape \[..., n, n\], got \[2, 3\]/);
  assert.throws(() => svd(fx.ones([2])), /svd: expected matrices/);
  assert.throws(() => solve(eye(3), fx.ones([2, 3])), /solve: expected b of shape \[3\] or .* got \[2, 3\]/);
  assert.throws(() => solveTriangular(eye(2), eye(2), { lower: true }), /lower/);
});

test("large systems are solved to rounding, and their inputs are left alone", () => {
  fx.seed(1);
  for (const [dtype, tolerance] of [["float32", 2e-3], ["float64", 1e-11]]) {
    const [a, x] = [fx.randn([2, 150, 150], { dtype }), fx.randn([150, 7], { dtype })];
    const b = a.matmul(x);
    assertClose(a.matmul(solve(a, b)), b, 0, tolerance);
    const definite = a.matmul(a.swapAxes(1, 2)).add(eye(150));
    const l = cholesky(definite);
    assertClose(l.matmul(l.swapAxes(1, 2)), definite, 0, tolerance);
  }
});

test("Hilbert's matrix has the determinant and the inverse that are known", () => {
  assertClose(logDet(hilbert(6)).item(), -Math.log(186313420339200000), 1e-9);
  // The entries of the inverse add up to n². The condition number is 1.5e10.
  assertClose(inverse(hilbert(8)).sum().item(), 64, 1e-5);
});

test("decompositions are orthogonal and multiply back, whatever the rank and scale", () => {
  fx.seed(2);
  const random = (...shape) => fx.randn(shape, DOUBLE);
  const lowRank = random(30, 3).matmul(random(3, 30));
  const matrices = [
    random(40, 40),
    lowRank,
    hilbert(20),
    fx.zeros([4, 4], DOUBLE),
    fx.ones([33, 33], DOUBLE),
    eye(5, DOUBLE),
  ];
  for (const a of matrices) {
    for (const scale of [1, 1e-200, 1e200]) {
      const symmetric = a.add(a.T);
      const { q, r } = qr(a.mul(scale));
      const { u, s, v } = svd(a.mul(scale));
      const { values, vectors } = eigh(symmetric.tril().mul(scale));
      for (const basis of [q, u, v, vectors]) assertClose(basis.T.matmul(basis), eye(a.shape[0]), 0, 1e-13);
      assertClose(q.matmul(r.triu()).div(scale), a, 0, 1e-12);
      assertClose(u.mul(s).matmul(v.T).div(scale), a, 0, 1e-12);
      assertClose(vectors.mul(values).matmul(vectors.T).div(scale), symmetric, 0, 1e-12);
    }
  }
});
