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

/** A kernel is a class whose fields are the words that its launcher wrote, in order. It runs a range of its units. */
export function runKernel(kernel: i32, fields: usize, first: usize, end: usize): void {
  switch (kernel) {
    case Kernel.map:
      return changetype<Mapping>(fields).run(first, end);
    case Kernel.matmul:
      return changetype<Matmul>(fields).run(first, end);
    case Kernel.reduce:
      return changetype<Reduction>(fields).reduce(first, end);
    case Kernel.cumsum:
      return changetype<Reduction>(fields).cumsum(first, end);
    case Kernel.softmax:
      return changetype<Softmax>(fields).forward(first, end);
    case Kernel.softmaxGradient:
      return changetype<Softmax>(fields).backward(first, end);
    case Kernel.copy:
      return changetype<Copy>(fields).run(first, end);
    case Kernel.gather:
      return changetype<Indexing>(fields).gather(first, end);
    case Kernel.scatterAdd:
      return changetype<Indexing>(fields).scatterAdd(first, end);
    case Kernel.random:
      return changetype<Random>(fields).run(first, end);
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
    case Kernel.lstm:
      return changetype<Lstm>(fields).forward(first, end);
    case Kernel.lstmGradient:
      return changetype<Lstm>(fields).backward(first, end);
    case Kernel.attention:
      return changetype<Attention>(fields).forward(first, end);
    case Kernel.attentionGradient:
      return changetype<Attention>(fields).backward(first, end);
    default:
      unreachable();
  }
}
