// The rows of the tables that are not simply exported. docs/onnx.md must have the words under `manual`.

/** Rows that are refused, and what the error must say. */
export const refusals = [
  { rows: /^rules: /, says: /update cannot be exported/, manual: "optimisers' updates" },
  { rows: /^layers: (Batch|Instance)Norm statistics true/, says: /the graph gives/, manual: "training mode" },
  { rows: /^linear_algebra: /, says: /no operators that solve or factorise/, manual: "Linear algebra" },
  { rows: /^ops: integers wrap/, says: /does not fit in int32/, manual: "integers that wrap round" },
  { rows: /^sequences: RMSNorm huge/, says: /the graph gives/, manual: "squares overflow" },
];

/** Rows that are exported only with fixed axes, and what the error must say if they are free. */
export const fixedOnly = [
  { rows: /^ops: squeeze \[1,3,1\]/, says: /the graph gives shape/, manual: "`squeeze()`" },
  { rows: /^ops: unstack/, says: /branches or loops/, manual: "`unstack`" },
  { rows: /^ops: cumprod (?!empty)/, says: /branches or loops/, manual: "`cumprod`" },
  {
    rows: /^fourier: (?!stft|irfft \{"size":1\})/,
    says: /need not be free|may branch on a length/,
    manual: "a Fourier transform along it",
  },
  { rows: /^losses: ctcLoss/, says: /branches or loops/, manual: "`ctcLoss`" },
  { rows: /^layers: Recur(rence)? \[|the user's cell/, says: /branches or loops/, manual: "a cell of your own" },
  { rows: /^layers: Upsample .*1\.5/, says: /no rule/, manual: "a fractional `scale`" },
];

/** Rows that are exported, and on which ONNX Runtime gives other values. */
export const differences = [
  { rows: /^ops: (max|min|argmax|argmin|sort) special/, manual: "NaN in `max`, `min`, `argmax`, `argmin` and `sort`" },
  { rows: /^ops: mean of nothing/, manual: "the mean of nothing" },
  { rows: /^sequences: rotaryEmbedding \[/, manual: "rotary angles are float32" },
];
