// deno-fmt-ignore-file
// Generated from wasm/ by `deno task build`. Do not edit.
import { bitsOf } from "../dtype.ts";
import { Kernel } from "./protocol.ts";
import type { Job } from "./queue.ts";

export interface MappingArguments { compiled: number; block: number; registerCount: number; instructionCount: number; scalarCount: number; outputCount: number; inputCount: number }
export interface MatmulArguments { type: number; m: number; n: number; k: number; lastDepth: number; a: number; aRowStride: number; aDepthStride: number; b: number; bColumnStride: number; bDepthStride: number; c: number; cRowStride: number; cBatchStride: number; accumulates: boolean; bias: number; activation: number; rowSums: boolean; count: number; byColumns: boolean; thin: boolean }
export interface ReductionArguments { reducer: number; from: number; fromType: number; to: number; toType: number; length: number; inner: number }
export interface SoftmaxArguments { logarithmic: boolean; to: number; from: number; gradient: number; length: number }
export interface CopyArguments { to: number; from: number; width: number }
export interface IndexingArguments { type: number; table: number; values: number; indices: number; elementwise: boolean; length: number; count: number; inner: number; combiner: number }
export interface RandomArguments { distribution: number; keyLow: number; keyHigh: number; draw: number; to: number }
export interface SortingArguments { type: number; x: number; order: number; room: number; length: number; count: number; inner: number; descending: boolean }
export interface CrossEntropyArguments { scores: number; labels: number; losses: number; slopes: number; classes: number }
export interface ConvolutionArguments { x: number; weight: number; y: number; bias: number; activation: number; flipped: boolean; images: number; groups: number; inputs: number; outputs: number; positions: number; parts: number }
export interface PoolingArguments { x: number; y: number; winners: number; table: number; weights: number; totals: number; planeSize: number; windows: number; taps: number }
export interface StandardisationArguments { x: number; y: number; scales: number; output: number; gamma: number; beta: number; length: number; epsilon: number; groupSize: number }
export interface RecurrenceArguments { cell: number; activation: number; projected: number; weight: number; bias: number; h: number; c: number; outputs: number; cells: number; gates: number; dOutputs: number; dCells: number; dHidden: number; dh: number; dc: number; steps: number; size: number; blocks: number; sequences: number; groupSize: number }
export interface AttentionArguments { q: number; k: number; v: number; kBatchStride: number; kRowStride: number; vBatchStride: number; vRowStride: number; weights: number; output: number; dq: number; dk: number; dv: number; dBias: number; bias: number; biasBatchStride: number; biasHeadStride: number; biasQueryStride: number; causal: boolean; dropout: number; keyLow: number; keyHigh: number; draw: number; heads: number; group: number; queries: number; keys: number; keySize: number; valueSize: number }
export interface DepthwiseArguments { x: number; weight: number; y: number; bias: number; floor: number; flipped: boolean; images: number; channels: number; height: number; width: number; outputHeight: number; outputWidth: number; kernelHeight: number; kernelWidth: number; strideDown: number; strideAcross: number; dilationDown: number; dilationAcross: number; spreadDown: number; spreadAcross: number; top: number; left: number; bandRows: number; rowBytes: number }
export interface UnfoldingArguments { x: number; matrix: number; rowBytes: number; flipped: boolean; channels: number; images: number; firstPosition: number; positions: number }
export interface FinishingArguments { y: number; bias: number; activation: number; channels: number; positions: number }
export interface WinogradTilesArguments { images: number; points: number; pointBytes: number; tileBytes: number; firstTile: number; channels: number; height: number; width: number; tilesDown: number; tilesAcross: number; top: number; left: number; bias: number; floor: number }
export interface WinogradWeightArguments { weight: number; points: number; pointBytes: number; filterBytes: number; channels: number; flipped: boolean }
export interface WinogradPanelsArguments { weight: number; inputBytes: number; outputBytes: number; points: number; pointBytes: number; inputs: number; outputs: number; flipped: boolean }
export interface WinogradBlocksArguments { weight: number; pointBytes: number; flipped: boolean; blockTiles: number; tiles: number; partTiles: number }
export interface NormalisationArguments { x: number; y: number; dx: number; gamma: number; beta: number; means: number; variances: number; given: boolean; scales: number; sums: number; channels: number; positions: number; planes: number; planeStep: number; setStep: number; epsilon: number; low: number; high: number; curve: number }
export interface ResamplingArguments { x: number; y: number; table: number; outer: number; length: number; count: number; inner: number; isLong: boolean }
export interface RmsNormArguments { x: number; gamma: number; y: number; dx: number; shares: number; length: number; epsilon: number }
export interface EliminationArguments { width: number; n: number; start: number; stop: number; a: number; order: number }
export interface SubstitutionArguments { width: number; size: number; triangle: number; triangleBatch: number; down: number; across: number; unit: number; b: number; bBatch: number; bDown: number; rowBytes: number }
export interface RotationArguments { x: number; y: number; positions: number; period: number; heads: number; pairs: number; isInverse: boolean }
export interface FourierArguments { re: number; im: number; toRe: number; toIm: number; length: number; bins: number; size: number; roots: number; finerRoots: number; chirp: number; filterRe: number; filterIm: number }
export interface OneQueryArguments { q: number; k: number; v: number; kBatchStride: number; kRowStride: number; vBatchStride: number; vRowStride: number; bias: number; biasBatchStride: number; biasHeadStride: number; peaks: number; totals: number; sums: number; output: number; heads: number; group: number; keys: number; keySize: number; valueSize: number }
export interface CompactDotsArguments { x: number; rows: number; inputs: number; codes: number; scales: number; bits: number; blocks: number; outputs: number; bias: number; y: number }
export interface CompactProductArguments { rounded: number; rows: number; bandRows: number; codes: number; scales: number; bits: number; blocks: number; outputs: number; bias: number; y: number }
export interface RoundingArguments { x: number; rows: number; inputs: number; blocks: number; bits: number; to: number }
export interface PackingArguments { from: number; bits: number; codes: number; scales: number }
export interface ExpansionArguments { codes: number; scales: number; bits: number; to: number }

export const map = (a: MappingArguments): Job => [Kernel.map, a.compiled, a.block, a.registerCount, a.instructionCount, a.scalarCount, a.outputCount, a.inputCount];
export const matmul = (a: MatmulArguments): Job => [Kernel.matmul, a.type, a.m, a.n, a.k, a.lastDepth, a.a, a.aRowStride, a.aDepthStride, a.b, a.bColumnStride, a.bDepthStride, a.c, a.cRowStride, a.cBatchStride, Number(a.accumulates), a.bias, a.activation, Number(a.rowSums), a.count, Number(a.byColumns), Number(a.thin)];
export const reduce = (a: ReductionArguments): Job => [Kernel.reduce, a.reducer, a.from, a.fromType, a.to, a.toType, a.length, a.inner];
export const cumsum = (a: ReductionArguments): Job => [Kernel.cumsum, a.reducer, a.from, a.fromType, a.to, a.toType, a.length, a.inner];
export const softmax = (a: SoftmaxArguments): Job => [Kernel.softmax, Number(a.logarithmic), a.to, a.from, a.gradient, a.length];
export const softmaxGradient = (a: SoftmaxArguments): Job => [Kernel.softmaxGradient, Number(a.logarithmic), a.to, a.from, a.gradient, a.length];
export const copy = (a: CopyArguments): Job => [Kernel.copy, a.to, a.from, a.width];
export const gather = (a: IndexingArguments): Job => [Kernel.gather, a.type, a.table, a.values, a.indices, Number(a.elementwise), a.length, a.count, a.inner, a.combiner];
export const scatter = (a: IndexingArguments): Job => [Kernel.scatter, a.type, a.table, a.values, a.indices, Number(a.elementwise), a.length, a.count, a.inner, a.combiner];
export const random = (a: RandomArguments): Job => [Kernel.random, a.distribution, a.keyLow, a.keyHigh, a.draw, a.to];
export const sort = (a: SortingArguments): Job => [Kernel.sort, a.type, a.x, a.order, a.room, a.length, a.count, a.inner, Number(a.descending)];
export const crossEntropy = (a: CrossEntropyArguments): Job => [Kernel.crossEntropy, a.scores, a.labels, a.losses, a.slopes, a.classes];
export const convolution = (a: ConvolutionArguments): Job => [Kernel.convolution, a.x, a.weight, a.y, a.bias, a.activation, Number(a.flipped), a.images, a.groups, a.inputs, a.outputs, a.positions, a.parts];
export const convolutionInputGradient = (a: ConvolutionArguments): Job => [Kernel.convolutionInputGradient, a.x, a.weight, a.y, a.bias, a.activation, Number(a.flipped), a.images, a.groups, a.inputs, a.outputs, a.positions, a.parts];
export const convolutionWeightGradient = (a: ConvolutionArguments): Job => [Kernel.convolutionWeightGradient, a.x, a.weight, a.y, a.bias, a.activation, Number(a.flipped), a.images, a.groups, a.inputs, a.outputs, a.positions, a.parts];
export const pool = (a: PoolingArguments): Job => [Kernel.pool, a.x, a.y, a.winners, a.table, a.weights, a.totals, a.planeSize, a.windows, a.taps];
export const poolGradient = (a: PoolingArguments): Job => [Kernel.poolGradient, a.x, a.y, a.winners, a.table, a.weights, a.totals, a.planeSize, a.windows, a.taps];
export const standardise = (a: StandardisationArguments): Job => [Kernel.standardise, a.x, a.y, a.scales, a.output, a.gamma, a.beta, a.length, bitsOf(a.epsilon), a.groupSize];
export const standardiseGradient = (a: StandardisationArguments): Job => [Kernel.standardiseGradient, a.x, a.y, a.scales, a.output, a.gamma, a.beta, a.length, bitsOf(a.epsilon), a.groupSize];
export const recurrence = (a: RecurrenceArguments): Job => [Kernel.recurrence, a.cell, a.activation, a.projected, a.weight, a.bias, a.h, a.c, a.outputs, a.cells, a.gates, a.dOutputs, a.dCells, a.dHidden, a.dh, a.dc, a.steps, a.size, a.blocks, a.sequences, a.groupSize];
export const recurrenceGradient = (a: RecurrenceArguments): Job => [Kernel.recurrenceGradient, a.cell, a.activation, a.projected, a.weight, a.bias, a.h, a.c, a.outputs, a.cells, a.gates, a.dOutputs, a.dCells, a.dHidden, a.dh, a.dc, a.steps, a.size, a.blocks, a.sequences, a.groupSize];
export const attention = (a: AttentionArguments): Job => [Kernel.attention, a.q, a.k, a.v, a.kBatchStride, a.kRowStride, a.vBatchStride, a.vRowStride, a.weights, a.output, a.dq, a.dk, a.dv, a.dBias, a.bias, a.biasBatchStride, a.biasHeadStride, a.biasQueryStride, Number(a.causal), bitsOf(a.dropout), a.keyLow, a.keyHigh, a.draw, a.heads, a.group, a.queries, a.keys, a.keySize, a.valueSize];
export const attentionGradient = (a: AttentionArguments): Job => [Kernel.attentionGradient, a.q, a.k, a.v, a.kBatchStride, a.kRowStride, a.vBatchStride, a.vRowStride, a.weights, a.output, a.dq, a.dk, a.dv, a.dBias, a.bias, a.biasBatchStride, a.biasHeadStride, a.biasQueryStride, Number(a.causal), bitsOf(a.dropout), a.keyLow, a.keyHigh, a.draw, a.heads, a.group, a.queries, a.keys, a.keySize, a.valueSize];
export const depthwise = (a: DepthwiseArguments): Job => [Kernel.depthwise, a.x, a.weight, a.y, a.bias, bitsOf(a.floor), Number(a.flipped), a.images, a.channels, a.height, a.width, a.outputHeight, a.outputWidth, a.kernelHeight, a.kernelWidth, a.strideDown, a.strideAcross, a.dilationDown, a.dilationAcross, a.spreadDown, a.spreadAcross, a.top, a.left, a.bandRows, a.rowBytes];
export const depthwiseWeightGradient = (a: DepthwiseArguments): Job => [Kernel.depthwiseWeightGradient, a.x, a.weight, a.y, a.bias, bitsOf(a.floor), Number(a.flipped), a.images, a.channels, a.height, a.width, a.outputHeight, a.outputWidth, a.kernelHeight, a.kernelWidth, a.strideDown, a.strideAcross, a.dilationDown, a.dilationAcross, a.spreadDown, a.spreadAcross, a.top, a.left, a.bandRows, a.rowBytes];
export const unfold = (a: UnfoldingArguments): Job => [Kernel.unfold, a.x, a.matrix, a.rowBytes, Number(a.flipped), a.channels, a.images, a.firstPosition, a.positions];
export const fold = (a: UnfoldingArguments): Job => [Kernel.fold, a.x, a.matrix, a.rowBytes, Number(a.flipped), a.channels, a.images, a.firstPosition, a.positions];
export const finishPlanes = (a: FinishingArguments): Job => [Kernel.finishPlanes, a.y, a.bias, a.activation, a.channels, a.positions];
export const winogradInput = (a: WinogradTilesArguments): Job => [Kernel.winogradInput, a.images, a.points, a.pointBytes, a.tileBytes, a.firstTile, a.channels, a.height, a.width, a.tilesDown, a.tilesAcross, a.top, a.left, a.bias, bitsOf(a.floor)];
export const winogradOutput = (a: WinogradTilesArguments): Job => [Kernel.winogradOutput, a.images, a.points, a.pointBytes, a.tileBytes, a.firstTile, a.channels, a.height, a.width, a.tilesDown, a.tilesAcross, a.top, a.left, a.bias, bitsOf(a.floor)];
export const winogradOutputGradient = (a: WinogradTilesArguments): Job => [Kernel.winogradOutputGradient, a.images, a.points, a.pointBytes, a.tileBytes, a.firstTile, a.channels, a.height, a.width, a.tilesDown, a.tilesAcross, a.top, a.left, a.bias, bitsOf(a.floor)];
export const winogradWeight = (a: WinogradWeightArguments): Job => [Kernel.winogradWeight, a.weight, a.points, a.pointBytes, a.filterBytes, a.channels, Number(a.flipped)];
export const winogradWeightGradient = (a: WinogradWeightArguments): Job => [Kernel.winogradWeightGradient, a.weight, a.points, a.pointBytes, a.filterBytes, a.channels, Number(a.flipped)];
export const winogradPanels = (a: WinogradPanelsArguments): Job => [Kernel.winogradPanels, a.weight, a.inputBytes, a.outputBytes, a.points, a.pointBytes, a.inputs, a.outputs, Number(a.flipped)];
export const winogradBlocks = (a: WinogradBlocksArguments): Job => [Kernel.winogradBlocks, a.weight, a.pointBytes, Number(a.flipped), a.blockTiles, a.tiles, a.partTiles];
export const winogradBlocksWeightGradient = (a: WinogradBlocksArguments): Job => [Kernel.winogradBlocksWeightGradient, a.weight, a.pointBytes, Number(a.flipped), a.blockTiles, a.tiles, a.partTiles];
export const normalise = (a: NormalisationArguments): Job => [Kernel.normalise, a.x, a.y, a.dx, a.gamma, a.beta, a.means, a.variances, Number(a.given), a.scales, a.sums, a.channels, a.positions, a.planes, a.planeStep, a.setStep, bitsOf(a.epsilon), bitsOf(a.low), bitsOf(a.high), a.curve];
export const normaliseGradient = (a: NormalisationArguments): Job => [Kernel.normaliseGradient, a.x, a.y, a.dx, a.gamma, a.beta, a.means, a.variances, Number(a.given), a.scales, a.sums, a.channels, a.positions, a.planes, a.planeStep, a.setStep, bitsOf(a.epsilon), bitsOf(a.low), bitsOf(a.high), a.curve];
export const attentionWeights = (a: AttentionArguments): Job => [Kernel.attentionWeights, a.q, a.k, a.v, a.kBatchStride, a.kRowStride, a.vBatchStride, a.vRowStride, a.weights, a.output, a.dq, a.dk, a.dv, a.dBias, a.bias, a.biasBatchStride, a.biasHeadStride, a.biasQueryStride, Number(a.causal), bitsOf(a.dropout), a.keyLow, a.keyHigh, a.draw, a.heads, a.group, a.queries, a.keys, a.keySize, a.valueSize];
export const resample = (a: ResamplingArguments): Job => [Kernel.resample, a.x, a.y, a.table, a.outer, a.length, a.count, a.inner, Number(a.isLong)];
export const rmsNorm = (a: RmsNormArguments): Job => [Kernel.rmsNorm, a.x, a.gamma, a.y, a.dx, a.shares, a.length, bitsOf(a.epsilon)];
export const rmsNormGradient = (a: RmsNormArguments): Job => [Kernel.rmsNormGradient, a.x, a.gamma, a.y, a.dx, a.shares, a.length, bitsOf(a.epsilon)];
export const eliminate = (a: EliminationArguments): Job => [Kernel.eliminate, a.width, a.n, a.start, a.stop, a.a, a.order];
export const substitute = (a: SubstitutionArguments): Job => [Kernel.substitute, a.width, a.size, a.triangle, a.triangleBatch, a.down, a.across, a.unit, a.b, a.bBatch, a.bDown, a.rowBytes];
export const rotate = (a: RotationArguments): Job => [Kernel.rotate, a.x, a.y, a.positions, a.period, a.heads, a.pairs, Number(a.isInverse)];
export const fourier = (a: FourierArguments): Job => [Kernel.fourier, a.re, a.im, a.toRe, a.toIm, a.length, a.bins, a.size, a.roots, a.finerRoots, a.chirp, a.filterRe, a.filterIm];
export const attendToSpans = (a: OneQueryArguments): Job => [Kernel.attendToSpans, a.q, a.k, a.v, a.kBatchStride, a.kRowStride, a.vBatchStride, a.vRowStride, a.bias, a.biasBatchStride, a.biasHeadStride, a.peaks, a.totals, a.sums, a.output, a.heads, a.group, a.keys, a.keySize, a.valueSize];
export const mergeSpans = (a: OneQueryArguments): Job => [Kernel.mergeSpans, a.q, a.k, a.v, a.kBatchStride, a.kRowStride, a.vBatchStride, a.vRowStride, a.bias, a.biasBatchStride, a.biasHeadStride, a.peaks, a.totals, a.sums, a.output, a.heads, a.group, a.keys, a.keySize, a.valueSize];
export const compactDots = (a: CompactDotsArguments): Job => [Kernel.compactDots, a.x, a.rows, a.inputs, a.codes, a.scales, a.bits, a.blocks, a.outputs, a.bias, a.y];
export const compactProduct = (a: CompactProductArguments): Job => [Kernel.compactProduct, a.rounded, a.rows, a.bandRows, a.codes, a.scales, a.bits, a.blocks, a.outputs, a.bias, a.y];
export const rounding = (a: RoundingArguments): Job => [Kernel.rounding, a.x, a.rows, a.inputs, a.blocks, a.bits, a.to];
export const packing = (a: PackingArguments): Job => [Kernel.packing, a.from, a.bits, a.codes, a.scales];
export const expansion = (a: ExpansionArguments): Job => [Kernel.expansion, a.codes, a.scales, a.bits, a.to];
