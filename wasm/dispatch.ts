import { ARGUMENTS, Kernel } from "../src/backend/cpu/protocol";
import { Copy } from "./copy";
import { CrossEntropy } from "./cross_entropy";
import { Indexing } from "./indexing";
import { Mapping } from "./map";
import { Matmul } from "./matmul";
import { Random } from "./random";
import { Reduction } from "./reduce";
import { Softmax } from "./softmax";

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
    default:
      unreachable();
  }
}
