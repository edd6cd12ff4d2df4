// What the launchers and the kernels agree on. Both TypeScript and AssemblyScript compile this file.

/** Never written, so it reads as a few vectors of zeros. */
export const ZEROS_ADDRESS = 1024;

/** For a native BLAS: where it sees the heap, as a float64. */
export const BLAS_BASE = 3072;
/** Where a worker reads how to load the library, or 0 while there is none. */
export const BLAS_LOADER = 3080;
/** It takes the products that have no side shorter than this, and 2¹³ times as many multiplications. */
export const BLAS_LEAST_SIDE = 3084;
/** Where the whole module's binary is, if the engine started with the core alone and has been offered the rest. */
export const LATE_KERNELS = 3088;
/** Where jobs wait, as 32-bit words: its units, those in a tile, the next job's address, a kernel, and arguments. */
export const JOBS = 4096;
/** The kernels' constant tables lie from here to `HEAP_START`. */
export const JOBS_END = 65536;
export const HEAP_START = 131072;

/** Private working memory of each thread. */
export const SCRATCH_BYTES = 4194304;
/** Elements in an interpreter register: a formula's dozen registers then fit a 32 KB L1. */
export const BLOCK = 512;
export const MAX_REGISTERS = 480;
/** Tiles in one launch: both ends of the unclaimed range share one 32-bit word. */
export const MAX_TILES = 32767;

/** The block of the product that the GEMM register kernel computes. */
export const PANEL_ROWS = 6;
export const PANEL_COLUMNS = 8;
/** Products are cut between pairs of rows, which the register kernel takes together. */
export const ROW_GRAIN = 2;
/** Depth of a panel: one of A (24 KB) stays in L1 while those of B stream past it. */
export const PANEL_DEPTH = 256;
/** Output positions that a convolution handles together: their columns are close enough to multiply unpacked. */
export const CHUNK_POSITIONS = 64;
/** In Winograd's domain, a tile or a filter has this many values for each channel. */
export const WINOGRAD_POINTS = 36;

/** Weights of a compact matrix that share a scale. */
export const BLOCK_WEIGHTS = 32;
/** Rows of input that the register kernel of compact products takes together. */
export const ROUNDED_ROWS = 4;

/** A depthwise convolution lays out rows of four channels in this much scratch. */
export const STAGE_BYTES = 262144;

/** One query attends to this many keys at a time, whatever the number of threads. */
export const SPAN_KEYS = 32;

export enum Type {
  bool,
  uint8,
  int32,
  float32,
  float64,
}

export enum Kernel {
  map,
  matmul,
  reduce,
  cumsum,
  softmax,
  softmaxGradient,
  copy,
  gather,
  scatter,
  random,
  crossEntropy,
  convolution,
  convolutionInputGradient,
  convolutionWeightGradient,
  pool,
  poolGradient,
  standardise,
  standardiseGradient,
  recurrence,
  recurrenceGradient,
  attention,
  attentionGradient,
  depthwise,
  depthwiseWeightGradient,
  unfold,
  fold,
  finishPlanes,
  winogradInput,
  winogradOutput,
  winogradOutputGradient,
  winogradWeight,
  winogradWeightGradient,
  winogradPanels,
  winogradBlocks,
  winogradBlocksWeightGradient,
  normalise,
  normaliseGradient,
  sort,
  attentionWeights,
  resample,
  rmsNorm,
  rmsNormGradient,
  eliminate,
  substitute,
  rotate,
  fourier,
  attendToSpans,
  mergeSpans,
  compactDots,
  compactProduct,
  rounding,
  packing,
  expansion,
}

export enum Opcode {
  copy,
  fromInt32,
  fromFloat32,
  fromFloat64,
  lowByte,
  neg,
  abs,
  sign,
  floor,
  ceil,
  round,
  sqrt,
  exp,
  expm1,
  log,
  log1p,
  sin,
  cos,
  tanh,
  sigmoid,
  erf,
  relu,
  add,
  sub,
  mul,
  mulNonZero,
  div,
  mod,
  pow,
  maximum,
  minimum,
  eq,
  ne,
  lt,
  le,
  and,
  or,
  where,
  // Float32 only, where s and t are scalars.
  /** a + b·s */
  addScaled,
  /** a − b·s */
  subScaled,
  /** a·s + b·t */
  blend,
  /** a·s + b²·t */
  blendSquare,
  /** a / (√b + c) */
  divRoot,
  /** e − t·a / (√b + c) */
  subScaledDivRoot,
  /** a ≤ s ? t : b */
  whereAtMost,
}

export enum Reducer {
  sum,
  mean,
  max,
  min,
  argmax,
  argmin,
}

/** What follows a normalisation. */
export enum Curve {
  clamp,
  swish,
  hardSwish,
}

export enum Combiner {
  add,
  replace,
  max,
  min,
  mul,
}

export enum Cell {
  lstm,
  gru,
  rnn,
}

export enum Distribution {
  bits,
  uniform,
  normal,
}

export enum Fault {
  none,
  overflow,
  trap,
}

/** Pooling and resampling add up more terms than this in float64. Up to here, float32 loses about 3 parts in a million. */
export const MAX_SHORT_SUM = 256;
