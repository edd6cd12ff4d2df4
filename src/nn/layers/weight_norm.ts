import type { Shape } from "../../backend/view.ts";
import { checkOptions, describe, fail } from "../../errors.ts";
import { scope } from "../../tensor/handle.ts";
import { requireAll } from "../../tensor/ops/checks.ts";
import { type Axes, checkAxes } from "../../tensor/shape.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { copyTree } from "../../tree/copy.ts";
import { childOf, setChild } from "../../tree/node.ts";
import { checkParameter } from "../building.ts";
import { Layer } from "../layer.ts";
import { epsFor } from "../losses/common.ts";
import { downScaling } from "../ops/standardise.ts";
import { ConvTranspose } from "./convolution.ts";

/** How to look at `weight`, and which axes to sum, to get one norm for each output channel. */
function channelLayout(layer: Layer, weight: Tensor): [Shape, number[]] {
  const { shape } = weight;
  const allBut = (kept: number) => shape.map((_, axis) => axis).filter((axis) => axis !== kept);
  if (!(layer instanceof ConvTranspose)) return [shape, allBut(0)];
  return layer.groups === 1 ? [shape, allBut(1)] : [[layer.groups, shape[0] / layer.groups, shape[1], -1], [1, 3]];
}

function normOf(v: Tensor, axes: readonly number[]): Tensor {
  const unit = downScaling(v, axes);
  return v.div(unit).square().sum(axes, { keepDims: true }).add(epsFor(v).eps).sqrt().mul(unit);
}

function weightOf({ layer, which, layout, axes, g }: WeightNorm): Tensor {
  const v = checkParameter("WeightNorm", `field ${which} of its layer`, childOf(layer, which));
  return scope(() => v.reshape(layout).mul(g.div(normOf(v.reshape(layout), axes))).reshape(v.shape));
}

/** Trains a layer's weight as a direction v and a length g for each output channel: w = g·v / ‖v‖. */
export class WeightNorm<Inner extends Layer = Layer> extends Layer {
  /** The wrapped layer, whose weight is v. */
  layer: Inner;
  /** The lengths, which start as those of v. */
  g: Tensor;
  /** The name of the field that is normalised. */
  which: string;
  /** The shape in which the weight's norms are taken. */
  layout: Shape;
  /** The axes of that shape that each norm sums over. */
  axes: readonly number[];

  /** `which` defaults to `"weight"`, and `axes` to all but that of the output channels. */
  constructor(layer: Inner, which: string = "weight", options: { axes?: Axes } = {}) {
    super();
    if (!(layer instanceof Layer)) fail("WeightNorm", `expected a layer, got ${describe(layer)}`);
    const v = checkParameter("WeightNorm", `field ${which}`, childOf(layer, which));
    const { axes } = checkOptions("WeightNorm", options, ["axes"]);
    const [layout, summed] = axes === undefined
      ? channelLayout(layer, v)
      : [v.shape, checkAxes("WeightNorm", axes, v.shape)];
    this.layer = layer;
    this.g = scope(() => normOf(v.reshape(layout), summed));
    scope(() => requireAll(v.any(), "WeightNorm: a weight of zeros has no direction", this.g));
    this.which = which;
    this.layout = layout;
    this.axes = summed;
  }

  /** A copy of the wrapped layer with the weight that g and v now give. */
  baked(): Inner {
    return copyTree(this.layer, (leaf, path) => path.length === 1 && path[0] === this.which ? weightOf(this) : leaf);
  }

  /** What the wrapped layer gives. */
  forward(...inputs: Parameters<Inner["forward"]>): ReturnType<Inner["forward"]> {
    const { layer, which } = this;
    const v = childOf(layer, which);
    // The layer itself runs, and not a copy, so that its closures see the weight and what it writes lasts.
    setChild(layer, which, weightOf(this));
    try {
      return layer.forward(...inputs) as ReturnType<Inner["forward"]>;
    } finally {
      setChild(layer, which, v);
    }
  }

  /** Its layer and field. */
  override printedArguments(): unknown[] {
    return this.which === "weight" ? [this.layer] : [this.layer, this.which];
  }
}

/** A copy of `model` with each `WeightNorm` replaced by its layer, which then computes the same on its own. */
export function removeWeightNorms<Model>(model: Model): Model extends WeightNorm<infer Inner> ? Inner : Model {
  const replace = (copy: object) => {
    if (!(copy instanceof WeightNorm)) return copy;
    setChild(copy.layer, copy.which, weightOf(copy));
    return copy.layer;
  };
  return copyTree(model, (leaf) => leaf, { replace }) as never;
}
