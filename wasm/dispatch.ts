import { ARGUMENTS, Kernel } from "../src/backend/cpu/protocol";
import { Attention } from "./attention";
import { Convolution } from "./convolution";
import { Copy } from "./copy";
import { CrossEntropy } from "./cross_entropy";
import { Indexing } from "./indexing";
import { Lstm } from "./lstm";
import { Mapping } from "./map";
import { Matmul } from "./matmul";
import { Pooling } from "./pooling";
import { Random } from "./random";
import { Reduction } from "./reduce";
import { Softmax } from "./softmax";
import { Standardisation } from "./standardise";

/** A kernel is a class whose fields are the words that its launcher wrote, in order. */
export function runTile(kernel: i32, tile: i32): void {
  switch (kernel) {
    case Kernel.map:
      return changetype<Mapping>(ARGUMENTS).run(tile);
    case Kernel.matmul:
      return changetype<Matmul>(ARGUMENTS).run(tile);
    case Kernel.reduce:
      return changetype<Reduction>(ARGUMENTS).reduce(tile);
    case Kernel.cumsum:
      return changetype<Reduction>(ARGUMENTS).cumsum(tile);
    case Kernel.softmax:
      return changetype<Softmax>(ARGUMENTS).forward(tile);
    case Kernel.softmaxGradient:
      return changetype<Softmax>(ARGUMENTS).backward(tile);
    case Kernel.copy:
      return changetype<Copy>(ARGUMENTS).run(tile);
    case Kernel.gather:
      return changetype<Indexing>(ARGUMENTS).gather(tile);
    case Kernel.scatterAdd:
      return changetype<Indexing>(ARGUMENTS).scatterAdd(tile);
    case Kernel.random:
      return changetype<Random>(ARGUMENTS).run(tile);
    case Kernel.crossEntropy:
      return changetype<CrossEntropy>(ARGUMENTS).run(tile);
    case Kernel.convolution:
      return changetype<Convolution>(ARGUMENTS).forward(tile);
    case Kernel.convolutionInputGradient:
      return changetype<Convolution>(ARGUMENTS).inputGradient(tile);
    case Kernel.convolutionWeightGradient:
      return changetype<Convolution>(ARGUMENTS).weightGradient(tile);
    case Kernel.pool:
      return changetype<Pooling>(ARGUMENTS).forward(tile);
    case Kernel.poolGradient:
      return changetype<Pooling>(ARGUMENTS).backward(tile);
    case Kernel.standardise:
      return changetype<Standardisation>(ARGUMENTS).forward(tile);
    case Kernel.standardiseGradient:
      return changetype<Standardisation>(ARGUMENTS).backward(tile);
    case Kernel.lstm:
      return changetype<Lstm>(ARGUMENTS).forward(tile);
    case Kernel.lstmGradient:
      return changetype<Lstm>(ARGUMENTS).backward(tile);
    case Kernel.attention:
      return changetype<Attention>(ARGUMENTS).forward(tile);
    case Kernel.attentionGradient:
      return changetype<Attention>(ARGUMENTS).backward(tile);
    default:
      unreachable();
  }
}
