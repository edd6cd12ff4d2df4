import { Kernel } from "../../src/backend/cpu/protocol";
import { Convolution } from "../convolution/convolution";
import { Pooling } from "../convolution/pooling";
import { Mapping } from "../elementwise/interpreter";
import { Random } from "../elementwise/random";
import { Copy } from "../movement/copy";
import { Indexing } from "../movement/indexing";
import { Matmul } from "../product/matmul";
import { CrossEntropy } from "../reduction/cross_entropy";
import { Reduction } from "../reduction/reduce";
import { Softmax } from "../reduction/softmax";
import { Standardisation } from "../reduction/standardise";
import { Attention } from "../sequence/attention";
import { Lstm } from "../sequence/lstm";

/** A kernel is a class whose fields are its arguments, from which jobs.generated.ts is made. It runs a range of its units. */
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
