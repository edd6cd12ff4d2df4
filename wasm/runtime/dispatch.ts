// The kernels that any program needs. Every application ships these, so a new one belongs in dispatch_optional.ts.
import { Kernel, LATE_KERNELS } from "../../src/backend/cpu/protocol";
import { Mapping } from "../elementwise/interpreter";
import { Random } from "../elementwise/random";
import { Copy } from "../movement/copy";
import { Indexing } from "../movement/indexing";
import { Matmul } from "../product/matmul";
import { Reduction } from "../reduction/reduce";
import { Softmax } from "../reduction/softmax";
import { Sorting } from "../reduction/sort";
import { scratch } from "./context";
import { runOptional } from "./dispatch_optional";
import { runModule } from "./modules";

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
    case Kernel.scatter:
      return changetype<Indexing>(fields).scatter(first, end);
    case Kernel.random:
      return changetype<Random>(fields).run(first, end);
    case Kernel.sort:
      return changetype<Sorting>(fields).run(first, end);
    default: {
      const late = load<usize>(LATE_KERNELS);
      if (late) runModule(late, kernel, fields, first, end, scratch);
      else runOptional(kernel, fields, first, end, scratch);
    }
  }
}
