// Layers that shrink the spatial axes of `[N, C, ...spatial]`.
import { floatFor } from "../../backend/dtype.ts";
import type { Shape } from "../../backend/view.ts";
import { context } from "../../context.ts";
import { checkChoice, checkOptions, fail, refuseExtra, showList } from "../../errors.ts";
import { converted } from "../../tensor/elementwise/formula.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { identity } from "../activations.ts";
import { type Input, inputOf, printedTail } from "../building.ts";
import { Layer } from "../layer.ts";
import { markNonRetaining } from "../memory_policy.ts";
import { pool, type Spans } from "../ops/pooling.ts";
import {
  checkImages,
  checkKernel,
  collapsed,
  type Pad,
  paddingOf,
  type PerAxis,
  perAxis,
  windowCount,
} from "./spatial.ts";

/** The float images that `layer` was given, with `rank` spatial axes, or by default at least one. */
export function imagesOf(layer: Layer, input: Input, rank?: number): Tensor {
  const { name } = layer.constructor;
  const x = inputOf(name, input);
  checkImages(name, x, rank ?? Math.max(1, x.rank - 2));
  if (x.shape.slice(2).includes(0)) fail(name, `the spatial axes must not be empty, got ${showList(x.shape)}`);
  return converted(x, floatFor(x.dtype));
}

/** The options of `MaxPool` and `MeanPool`. */
export interface PoolOptions {
  /** The default is the window's size. */
  stride?: PerAxis;
  /** Less than the window on each side. Default 0. */
  pad?: Pad;
  /** Whether a last window that sticks out counts too, as with PyTorch's `ceil_mode`. Default false. */
  ceil?: boolean;
}

/** What `MaxPool` and `MeanPool` share. */
export abstract class WindowPool extends Layer {
  /** The window's size along each spatial axis. */
  kernel: number[];
  /** For each spatial axis. */
  stride: number[];
  /** Before and after, for each spatial axis in turn. */
  pad: number[];
  /** Whether output lengths are rounded up. */
  ceil: boolean;

  /** `kernel` has a size for each spatial axis, such as `[2, 2]`. */
  constructor(kernel: Shape, options: PoolOptions = {}) {
    super();
    const { name } = new.target;
    const { stride = kernel, pad = 0, ceil = false } = checkOptions(name, options, ["stride", "pad", "ceil"]);
    this.kernel = checkKernel(name, kernel, "window");
    this.stride = perAxis(name, "stride", stride, kernel.length);
    this.pad = paddingOf(name, pad, kernel.map((length) => length - 1));
    this.ceil = checkChoice(name, "ceil", ceil, [true, false]);
    if (this.pad.some((amount, i) => amount >= kernel[i >> 1])) {
      fail(name, `pad must be less than the window ${showList(kernel)}`);
    }
  }

  /** Its window and options. */
  override printedArguments(): unknown[] {
    const options = { stride: collapsed(this.stride), pad: collapsed(this.pad), ceil: this.ceil };
    return [this.kernel, ...printedTail(identity, options, { stride: collapsed(this.kernel), pad: 0, ceil: false })];
  }
}

/** The windows along one spatial axis. One that sticks out is cut at the end of the padding, and must start before that. */
function spansOf({ kernel, stride, pad, ceil, constructor }: WindowPool, x: Tensor, axis: number): Spans {
  const length = x.shape[axis + 2];
  const end = length + pad[2 * axis + 1];
  const reach = ceil ? Math.max(1, kernel[axis] - stride[axis] + 1) : kernel[axis];
  const start = (i: number) => i * stride[axis] - pad[2 * axis];
  const starts = Array.from(
    { length: windowCount(constructor.name, x, axis, reach, stride[axis], pad) },
    (_, i) => start(i),
  );
  return {
    length,
    spans: starts.filter((first) => first < length).map((first) => [first, Math.min(end, first + kernel[axis])]),
  };
}

function poolWindows(layer: WindowPool, input: Input, kind: "max" | "mean"): Tensor {
  const { kernel, stride, pad, ceil } = layer;
  const x = imagesOf(layer, input, kernel.length);
  if (context.tracer) {
    return context.tracer.note("pool", () => poolWindows(layer, x, kind), x, kind, { kernel, stride, pad, ceil });
  }
  return pool(x, kind, `${kernel} ${stride} ${pad} ${ceil}`, () => kernel.map((_, axis) => spansOf(layer, x, axis)));
}

/** The maximum of each window. Padding never wins, and the first maximum takes the gradient. */
export class MaxPool extends WindowPool {
  /** Each spatial length becomes ⌊(length + padding − window) / stride⌋ + 1. */
  forward(x: Input): Tensor {
    return poolWindows(this, x, "max");
  }
}

/** The mean of each window, in which padding counts as zeros. */
export class MeanPool extends WindowPool {
  /** Each spatial length becomes ⌊(length + padding − window) / stride⌋ + 1. */
  forward(x: Input): Tensor {
    return poolWindows(this, x, "mean");
  }
}

/** What the adaptive pools share. */
export abstract class AdaptivePool extends Layer {
  /** The output's spatial lengths. */
  size: number[];

  /** `size` has a length for each spatial axis, such as `[7, 7]`. */
  constructor(size: Shape) {
    super();
    this.size = checkKernel(new.target.name, size, "output");
    refuseExtra(new.target.name, arguments, 1);
  }

  /** Its size. */
  override printedArguments(): unknown[] {
    return [this.size];
  }
}

function poolTo(x: Tensor, size: Shape, kind: "max" | "mean"): Tensor {
  if (context.tracer) return context.tracer.note("poolTo", poolTo, x, size, kind);
  return pool(x, kind, `to ${size}`, () =>
    size.map((count, axis) => {
      const length = x.shape[axis + 2];
      return {
        length,
        spans: Array.from(
          { length: count },
          (_, i) => [Math.floor(i * length / count), Math.ceil((i + 1) * length / count)],
        ),
      };
    }));
}

/** Maxima over windows that are chosen, as in PyTorch, to give a fixed output size. */
export class AdaptiveMaxPool extends AdaptivePool {
  /** `[N, C, ...]` to `[N, C, ...size]`. */
  forward(x: Input): Tensor {
    return poolTo(imagesOf(this, x, this.size.length), this.size, "max");
  }
}

/** Means over windows that are chosen, as in PyTorch, to give a fixed output size. */
export class AdaptiveMeanPool extends AdaptivePool {
  /** `[N, C, ...]` to `[N, C, ...size]`. */
  forward(x: Input): Tensor {
    return poolTo(imagesOf(this, x, this.size.length), this.size, "mean");
  }
}

/** The maximum of each channel. */
export class GlobalMaxPool extends Layer {
  /** `[N, C, ...]` to `[N, C, 1, ...]`. */
  forward(input: Input): Tensor {
    const x = imagesOf(this, input);
    return poolTo(x, Array(x.rank - 2).fill(1), "max");
  }
}

/** The mean of each channel. */
export class GlobalMeanPool extends Layer {
  /** `[N, C, ...]` to `[N, C, 1, ...]`. */
  forward(input: Input): Tensor {
    const x = imagesOf(this, input);
    return x.mean(x.shape.map((_, axis) => axis).slice(2), { keepDims: true });
  }
}

markNonRetaining(MaxPool, MeanPool, AdaptiveMaxPool, AdaptiveMeanPool, GlobalMaxPool, GlobalMeanPool);
