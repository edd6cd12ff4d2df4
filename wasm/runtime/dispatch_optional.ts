// The kernels that an application ships only if it calls `offerOnCpu`.
import { Kernel } from "../../src/backend/cpu/protocol";
import { Expansion } from "../compact/expansion";
import { CompactDots } from "../compact/few_rows";
import { CompactProduct } from "../compact/many_rows";
import { Packing } from "../compact/packing";
import { Rounding } from "../compact/rounding";
import { Convolution } from "../convolution/chunked";
import { Depthwise } from "../convolution/depthwise";
import { Finishing, Unfolding } from "../convolution/lowered";
import { Pooling } from "../convolution/pooling";
import { WinogradTiles } from "../convolution/winograd";
import { WinogradBlocks } from "../convolution/winograd_blocks";
import { WinogradPanels, WinogradWeight } from "../convolution/winograd_filters";
import { Fourier } from "../fourier/transform";
import { Elimination, Substitution } from "../linalg/elimination";
import { Resampling } from "../movement/resample";
import { CrossEntropy } from "../reduction/cross_entropy";
import { Normalisation } from "../reduction/normalise";
import { RmsNorm } from "../reduction/rms_norm";
import { Standardisation } from "../reduction/standardise";
import { Attention } from "../sequence/attention";
import { OneQuery } from "../sequence/one_query";
import { Recurrence } from "../sequence/recurrence";
import { Rotation } from "../sequence/rotary";
import { setScratch } from "./context";

/**
 * The module exports this as `run`. That keeps it from being inlined, so the build can cut the core from it, and lets
 * `runModule` call it in a second instance, which has to be told of the thread's scratch.
 */
export function runOptional(kernel: i32, fields: usize, first: usize, end: usize, scratch: usize): void {
  setScratch(scratch);
  switch (kernel) {
    case Kernel.crossEntropy:
      return changetype<CrossEntropy>(fields).run(first, end);
    case Kernel.convolution:
      return changetype<Convolution>(fields).forward(first, end);
    case Kernel.convolutionInputGradient:
      return changetype<Convolution>(fields).inputGradient(first, end);
    case Kernel.convolutionWeightGradient:
      return changetype<Convolution>(fields).weightGradient(first, end);
    case Kernel.pool:
      return changetype<Pooling>(fields).forward(first, end);
    case Kernel.poolGradient:
      return changetype<Pooling>(fields).backward(first, end);
    case Kernel.standardise:
      return changetype<Standardisation>(fields).forward(first, end);
    case Kernel.standardiseGradient:
      return changetype<Standardisation>(fields).backward(first, end);
    case Kernel.recurrence:
      return changetype<Recurrence>(fields).forward(first, end);
    case Kernel.recurrenceGradient:
      return changetype<Recurrence>(fields).backward(first, end);
    case Kernel.attention:
      return changetype<Attention>(fields).forward(first, end);
    case Kernel.attentionGradient:
      return changetype<Attention>(fields).backward(first, end);
    case Kernel.depthwise:
      return changetype<Depthwise>(fields).forward(first, end);
    case Kernel.depthwiseWeightGradient:
      return changetype<Depthwise>(fields).weightGradient(first, end);
    case Kernel.unfold:
      return changetype<Unfolding>(fields).unfold(first, end);
    case Kernel.fold:
      return changetype<Unfolding>(fields).fold(first, end);
    case Kernel.finishPlanes:
      return changetype<Finishing>(fields).run(first, end);
    case Kernel.winogradInput:
      return changetype<WinogradTiles>(fields).input(first, end);
    case Kernel.winogradOutput:
      return changetype<WinogradTiles>(fields).output(first, end);
    case Kernel.winogradOutputGradient:
      return changetype<WinogradTiles>(fields).outputGradient(first, end);
    case Kernel.winogradWeight:
      return changetype<WinogradWeight>(fields).forward(first, end);
    case Kernel.winogradWeightGradient:
      return changetype<WinogradWeight>(fields).backward(first, end);
    case Kernel.winogradPanels:
      return changetype<WinogradPanels>(fields).run(first, end);
    case Kernel.winogradBlocks:
      return changetype<WinogradBlocks>(fields).forward(first, end);
    case Kernel.winogradBlocksWeightGradient:
      return changetype<WinogradBlocks>(fields).weightGradient(first, end);
    case Kernel.normalise:
      return changetype<Normalisation>(fields).forward(first, end);
    case Kernel.normaliseGradient:
      return changetype<Normalisation>(fields).backward(first, end);
    case Kernel.attentionWeights:
      return changetype<Attention>(fields).reveal(first, end);
    case Kernel.resample:
      return changetype<Resampling>(fields).run(first, end);
    case Kernel.rmsNorm:
      return changetype<RmsNorm>(fields).forward(first, end);
    case Kernel.rmsNormGradient:
      return changetype<RmsNorm>(fields).backward(first, end);
    case Kernel.eliminate:
      return changetype<Elimination>(fields).run(first, end);
    case Kernel.substitute:
      return changetype<Substitution>(fields).run(first, end);
    case Kernel.rotate:
      return changetype<Rotation>(fields).run(first, end);
    case Kernel.fourier:
      return changetype<Fourier>(fields).run(first, end);
    case Kernel.attendToSpans:
      return changetype<OneQuery>(fields).attend(first, end);
    case Kernel.mergeSpans:
      return changetype<OneQuery>(fields).merge(first, end);
    case Kernel.compactDots:
      return changetype<CompactDots>(fields).run(first, end);
    case Kernel.compactProduct:
      return changetype<CompactProduct>(fields).run(first, end);
    case Kernel.rounding:
      return changetype<Rounding>(fields).run(first, end);
    case Kernel.packing:
      return changetype<Packing>(fields).run(first, end);
    case Kernel.expansion:
      return changetype<Expansion>(fields).run(first, end);
    default:
      unreachable();
  }
}
