import { Kernel } from "../src/backend/cpu/protocol";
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
export function runTile(kernel: i32, fields: usize, tile: i32): void {
  switch (kernel) {
    case Kernel.map:
      return changetype<Mapping>(fields).run(tile);
    case Kernel.matmul:
      return changetype<Matmul>(fields).run(tile);
    case Kernel.reduce:
      return changetype<Reduction>(fields).reduce(tile);
    case Kernel.cumsum:
      return changetype<Reduction>(fields).cumsum(tile);
    case Kernel.softmax:
      return changetype<Softmax>(fields).forward(tile);
    case Kernel.softmaxGradient:
      return changetype<Softmax>(fields).backward(tile);
    case Kernel.copy:
      return changetype<Copy>(fields).run(tile);
    case Kernel.gather:
      return changetype<Indexing>(fields).gather(tile);
    case Kernel.scatterAdd:
      return changetype<Indexing>(fields).scatterAdd(tile);
    case Kernel.random:
      return changetype<Random>(fields).run(tile);
    case Kernel.crossEntropy:
      return changetype<CrossEntropy>(fields).run(tile);
    case Kernel.convolution:
      return changetype<Convolution>(fields).forward(tile);
    case Kernel.convolutionInputGradient:
      return changetype<Convolution>(fields).inputGradient(tile);
    case Kernel.convolutionWeightGradient:
      return changetype<Convolution>(fields).weightGradient(tile);
    case Kernel.pool:
      return changetype<Pooling>(fields).forward(tile);
    case Kernel.poolGradient:
      return changetype<Pooling>(fields).backward(tile);
    case Kernel.standardise:
      return changetype<Standardisation>(fields).forward(tile);
    case Kernel.standardiseGradient:
      return changetype<Standardisation>(fields).backward(tile);
    case Kernel.lstm:
      return changetype<Lstm>(fields).forward(tile);
    case Kernel.lstmGradient:
      return changetype<Lstm>(fields).backward(tile);
    case Kernel.attention:
      return changetype<Attention>(fields).forward(tile);
    case Kernel.attentionGradient:
      return changetype<Attention>(fields).backward(tile);
    default:
      unreachable();
  }
}
