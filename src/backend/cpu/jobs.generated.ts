// deno-fmt-ignore-file
// Generated from wasm/ by `deno task build`. Do not edit.
import { bitsOf } from "../dtype.ts";
import { Kernel } from "./protocol.ts";
import type { Job } from "./queue.ts";

export interface MappingArguments { registerCount: number; instructionCount: number; scalarCount: number; outputCount: number; inputCount: number }
export interface MatmulArguments { type: number; m: number; n: number; k: number; lastDepth: number; a: number; aRowStride: number; aDepthStride: number; b: number; bColumnStride: number; bDepthStride: number; c: number; bias: number; activation: number; rowSums: number; count: number; byColumns: boolean }
export interface ReductionArguments { reducer: number; from: number; fromType: number; to: number; toType: number; length: number; inner: number }
export interface SoftmaxArguments { logarithmic: boolean; to: number; from: number; gradient: number; length: number }
export interface CopyArguments { to: number; from: number; width: number }
export interface IndexingArguments { type: number; table: number; values: number; indices: number; elementwise: boolean; length: number; count: number; inner: number }
export interface RandomArguments { distribution: number; keyLow: number; keyHigh: number; draw: number; to: number }
export interface CrossEntropyArguments { scores: number; labels: number; losses: number; slopes: number; classes: number }
export interface ConvolutionArguments { x: number; weight: number; y: number; bias: number; activation: number; flipped: boolean; images: number; groups: number; inputs: number; outputs: number; positions: number; parts: number }
export interface PoolingArguments { x: number; y: number; winners: number; table: number; weights: number; planeSize: number; windows: number; taps: number }
export interface StandardisationArguments { x: number; y: number; scales: number; output: number; gamma: number; beta: number; length: number; epsilon: number; groupSize: number }
export interface LstmArguments { projected: number; weight: number; h: number; c: number; gates: number; cells: number; outputs: number; firstCells: number; steps: number; size: number; sequences: number; groupSize: number }
export interface AttentionArguments { q: number; k: number; v: number; weights: number; output: number; dq: number; dk: number; dv: number; causal: boolean; heads: number; queries: number; keys: number; keySize: number; valueSize: number }

export const map = (a: MappingArguments): Job => [Kernel.map, a.registerCount, a.instructionCount, a.scalarCount, a.outputCount, a.inputCount];
export const matmul = (a: MatmulArguments): Job => [Kernel.matmul, a.type, a.m, a.n, a.k, a.lastDepth, a.a, a.aRowStride, a.aDepthStride, a.b, a.bColumnStride, a.bDepthStride, a.c, a.bias, a.activation, a.rowSums, a.count, Number(a.byColumns)];
export const reduce = (a: ReductionArguments): Job => [Kernel.reduce, a.reducer, a.from, a.fromType, a.to, a.toType, a.length, a.inner];
export const cumsum = (a: ReductionArguments): Job => [Kernel.cumsum, a.reducer, a.from, a.fromType, a.to, a.toType, a.length, a.inner];
export const softmax = (a: SoftmaxArguments): Job => [Kernel.softmax, Number(a.logarithmic), a.to, a.from, a.gradient, a.length];
export const softmaxGradient = (a: SoftmaxArguments): Job => [Kernel.softmaxGradient, Number(a.logarithmic), a.to, a.from, a.gradient, a.length];
export const copy = (a: CopyArguments): Job => [Kernel.copy, a.to, a.from, a.width];
export const gather = (a: IndexingArguments): Job => [Kernel.gather, a.type, a.table, a.values, a.indices, Number(a.elementwise), a.length, a.count, a.inner];
export const scatterAdd = (a: IndexingArguments): Job => [Kernel.scatterAdd, a.type, a.table, a.values, a.indices, Number(a.elementwise), a.length, a.count, a.inner];
export const random = (a: RandomArguments): Job => [Kernel.random, a.distribution, a.keyLow, a.keyHigh, a.draw, a.to];
export const crossEntropy = (a: CrossEntropyArguments): Job => [Kernel.crossEntropy, a.scores, a.labels, a.losses, a.slopes, a.classes];
export const convolution = (a: ConvolutionArguments): Job => [Kernel.convolution, a.x, a.weight, a.y, a.bias, a.activation, Number(a.flipped), a.images, a.groups, a.inputs, a.outputs, a.positions, a.parts];
export const convolutionInputGradient = (a: ConvolutionArguments): Job => [Kernel.convolutionInputGradient, a.x, a.weight, a.y, a.bias, a.activation, Number(a.flipped), a.images, a.groups, a.inputs, a.outputs, a.positions, a.parts];
export const convolutionWeightGradient = (a: ConvolutionArguments): Job => [Kernel.convolutionWeightGradient, a.x, a.weight, a.y, a.bias, a.activation, Number(a.flipped), a.images, a.groups, a.inputs, a.outputs, a.positions, a.parts];
export const pool = (a: PoolingArguments): Job => [Kernel.pool, a.x, a.y, a.winners, a.table, a.weights, a.planeSize, a.windows, a.taps];
export const poolGradient = (a: PoolingArguments): Job => [Kernel.poolGradient, a.x, a.y, a.winners, a.table, a.weights, a.planeSize, a.windows, a.taps];
export const standardise = (a: StandardisationArguments): Job => [Kernel.standardise, a.x, a.y, a.scales, a.output, a.gamma, a.beta, a.length, bitsOf(a.epsilon), a.groupSize];
export const standardiseGradient = (a: StandardisationArguments): Job => [Kernel.standardiseGradient, a.x, a.y, a.scales, a.output, a.gamma, a.beta, a.length, bitsOf(a.epsilon), a.groupSize];
export const lstm = (a: LstmArguments): Job => [Kernel.lstm, a.projected, a.weight, a.h, a.c, a.gates, a.cells, a.outputs, a.firstCells, a.steps, a.size, a.sequences, a.groupSize];
export const lstmGradient = (a: LstmArguments): Job => [Kernel.lstmGradient, a.projected, a.weight, a.h, a.c, a.gates, a.cells, a.outputs, a.firstCells, a.steps, a.size, a.sequences, a.groupSize];
export const attention = (a: AttentionArguments): Job => [Kernel.attention, a.q, a.k, a.v, a.weights, a.output, a.dq, a.dk, a.dv, Number(a.causal), a.heads, a.queries, a.keys, a.keySize, a.valueSize];
export const attentionGradient = (a: AttentionArguments): Job => [Kernel.attentionGradient, a.q, a.k, a.v, a.weights, a.output, a.dq, a.dk, a.dv, Number(a.causal), a.heads, a.queries, a.keys, a.keySize, a.valueSize];
