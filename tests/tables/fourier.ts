// Complex numbers and Fourier transforms. Rows give real tensors: a complex result as its two parts.
import { complex, fft, ifft, irfft, rfft, stft } from "../../mod.ts";
import { exactly, row, within } from "../support/inputs.ts";

const parts = (z) => [z.re, z.im];
const torchParts = (z) => `(lambda z: (z.real, z.imag))((${z}).resolve_conj())`;
const Z = "torch.complex(a, b)";
const W = "torch.complex(c, d)";

const real = (name, run, torch, shapes) => row(name, (...xs) => parts(run(...xs)), torchParts(torch), shapes);
const unary = (name, run, torch, shape = [2, 3]) => real(name, (a, b) => run(complex(a, b)), torch, [shape, shape]);
const binary = (name, torch, left, right) =>
  real(`complex ${name}`, (a, b, c, d) => complex(a, b)[name](complex(c, d)), torch, [left, left, right, right]);
const mixed = (name, torch, left, right) =>
  real(`complex ${name} real`, (a, b, c) => complex(a, b)[name](c), torch, [left, left, right]);

const OPERATORS = Object.entries({ add: "+", sub: "-", mul: "*", div: "/" });
const ZERO = exactly([0, 3]);

export const complexNumbers = [
  ...OPERATORS.map(([name, sign]) => binary(name, `${Z} ${sign} ${W}`, [2, 3], within(0.5, 2, [3]))),
  ...OPERATORS.map(([name, sign]) => mixed(name, `${Z} ${sign} c`, [3], within(0.5, 2, [2, 3]))),
  binary("matmul", `${Z} @ ${W}`, [2, 3, 4], [4, 2]),
  mixed("matmul", `${Z} @ (c + 0j)`, [3, 4], [4]),
  real("complex of one part", (a) => complex(a).add(1).exp(), "(a + 1 + 0j).exp()", [[3]]),
  real("complex broadcast", complex, Z, [[2, 1], [3]]),
  unary("complex neg conj", (z) => z.neg().conj(), `(-${Z}).conj()`),
  unary("complex exp", (z) => z.exp(), `${Z}.exp()`),
  unary("complex sum", (z) => z.sum(1, { keepDims: true }), `${Z}.sum(1, keepdim=True)`),
  unary("complex mean", (z) => z.mean(), `${Z}.mean()`),
  unary("complex layout", (z) => z.slice(null, [1, 3]).transpose().reshape([-1]), `${Z}[:, 1:3].T.reshape(-1)`),
  row("complex abs", (a, b) => complex(a, b).abs(), `${Z}.abs()`, [[2, 3], [2, 3]]),
  row("complex abs2", (a, b) => complex(a, b).abs2(), `${Z}.abs() ** 2`, [[2, 3], [2, 3]]),
  row("complex angle", (a, b) => complex(a, b).angle(), `${Z}.angle()`, [[2, 3], [2, 3]]),
  row("complex abs at zero", (a, b) => complex(a, b).abs(), `${Z}.abs()`, [ZERO, ZERO], { smooth: false }),
  row("complex angle at zero", (a, b) => complex(a, b).angle(), `${Z}.angle()`, [ZERO, ZERO], { smooth: false }),
];

/** A spectrum grows with the length, so long inputs are small. */
const small = (shape) => within(-0.25, 0.25, shape);
const inverseReal = (options, torch, shape) =>
  row(`irfft ${JSON.stringify(options)}`, (a, b) => irfft(complex(a, b), options), torch, [shape, shape]);

export const fourier = [
  ...[[2, 1], [5, 8], [7], [2, 30], small([37]), small([64]), small([74])].flatMap((shape) => [
    unary("fft", fft, `torch.fft.fft(${Z})`, shape),
    real("rfft", rfft, "torch.fft.rfft(a)", [shape]),
  ]),
  real("fft of reals", fft, "torch.fft.fft(a)", [[2, 6]]),
  real("ifft of reals", ifft, "torch.fft.ifft(a)", [[2, 6]]),
  unary("ifft", ifft, `torch.fft.ifft(${Z})`, [41]),
  unary("fft along axes", (z) => fft(z, { axes: [0, 2] }), `torch.fft.fftn(${Z}, dim=(0, 2))`, [3, 2, 4]),
  unary("ifft along axes", (z) => ifft(z, { axes: [0, -2] }), `torch.fft.ifftn(${Z}, dim=(0, 1))`, [3, 4, 2]),
  real("rfft along axes", (a) => rfft(a, { axes: [2, 0] }), "torch.fft.rfftn(a, dim=(2, 0))", [[4, 2, 3]]),
  // PyTorch's transforms refuse an empty batch.
  unary("fft of no rows", fft, Z, [0, 37]),
  real("rfft of no rows", rfft, "a[:, :4] + 0j", [[0, 6]]),
  inverseReal({}, `torch.fft.irfft(${Z})`, [2, 5]),
  ...[1, 4, 9, 37, 40].map((size) => inverseReal({ size }, `torch.fft.irfft(${Z}, ${size})`, [2, 5])),
  inverseReal({ axes: [2, 0], size: 5 }, `torch.fft.irfftn(${Z}, (4, 5), (2, 0))`, [3, 2, 4]),
  real("stft", (a) => stft(a, { size: 8 }), "torch.stft(a, 8, window=torch.ones(8), return_complex=True)", [[13]]),
  ...[[7, 7], [8, 5]].map(([size, length]) =>
    real(
      `stft of ${size} with a window`,
      (a, window) => stft(a, { size, hop: 3, window }),
      `torch.stft(a, ${size}, 3, ${length}, b, return_complex=True)`,
      [[2, 12], [length]],
    )
  ),
];
