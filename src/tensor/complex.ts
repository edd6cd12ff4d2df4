// Complex numbers, as a node of the tree with two real tensors.
import { floatFor } from "../backend/dtype.ts";
import type { Shape } from "../backend/view.ts";
import { refuseExtra } from "../errors.ts";
import { zerosLike } from "./create.ts";
import { formulaOf } from "./elementwise/formula.ts";
import { checkTensor, scope } from "./handle.ts";
import type { ReduceOptions } from "./ops/reductions.ts";
import { type Slice, stack } from "./ops/slicing.ts";
import { colocated } from "./placement.ts";
import { type Axes, broadcastShapes, sameShape } from "./shape.ts";
import type { Tensor } from "./tensor.ts";

const productRe = formulaOf("mul", (a, b, c, d) => a.mul(c).sub(b.mul(d)));
const productIm = formulaOf("mul", (a, b, c, d) => a.mul(d).add(b.mul(c)));

/** Applies to both parts an op that is linear over the reals. */
export function eachPart(z: Complex, op: (part: Tensor) => Tensor): Complex {
  return scope(() => new Complex(op(z.re), op(z.im)));
}

/** Complex numbers, as two real tensors. Make them with `complex`. Arithmetic broadcasts, and takes real operands too. */
export class Complex {
  /** The real parts. */
  readonly re: Tensor;
  /** The imaginary parts. */
  readonly im: Tensor;

  /** The parts have one shape, float type and device. @internal */
  constructor(re: Tensor, im: Tensor) {
    this.re = re;
    this.im = im;
  }

  /** The length of each axis. */
  get shape(): Shape {
    return this.re.shape;
  }

  /** z + w. */
  add(w: Complex | Tensor | number): Complex {
    const [re, im] = w instanceof Complex ? [w.re, w.im] : [w, 0];
    return scope(() => complex(this.re.add(re), this.im.add(im)));
  }

  /** z − w. */
  sub(w: Complex | Tensor | number): Complex {
    const [re, im] = w instanceof Complex ? [w.re, w.im] : [w, 0];
    return scope(() => complex(this.re.sub(re), this.im.sub(im)));
  }

  /** z · w. */
  mul(w: Complex | Tensor | number): Complex {
    if (!(w instanceof Complex)) return eachPart(this, (part) => part.mul(w));
    return new Complex(productRe(this.re, this.im, w.re, w.im), productIm(this.re, this.im, w.re, w.im));
  }

  /** z / w. */
  div(w: Complex | Tensor | number): Complex {
    if (!(w instanceof Complex)) return eachPart(this, (part) => part.div(w));
    return scope(() => {
      // Scaled, as |w|² may overflow.
      const unit = w.re.abs().maximum(w.im.abs()).detach();
      const scaled = w.div(unit);
      return this.mul(scaled.conj().div(scaled.abs2())).div(unit);
    });
  }

  /** The matrix product. */
  matmul(w: Complex | Tensor): Complex {
    if (!(w instanceof Complex)) return eachPart(this, (part) => part.matmul(w));
    return scope(() => {
      const [byRe, byIm] = [this.matmul(w.re), this.matmul(w.im)];
      return new Complex(byRe.re.sub(byIm.im), byRe.im.add(byIm.re));
    });
  }

  /** −z. */
  neg(): Complex {
    return this.mul(-1);
  }

  /** The conjugate. */
  conj(): Complex {
    return new Complex(this.re.alias(), this.im.neg());
  }

  /** The exponential. */
  exp(): Complex {
    return scope(() => new Complex(this.im.cos(), this.im.sin()).mul(this.re.exp()));
  }

  /** |z|. Its gradient at zero is 0. */
  abs(): Tensor {
    return scope(() => stack([this.re, this.im]).norm(0));
  }

  /** |z|². */
  abs2(): Tensor {
    return scope(() => this.re.square().add(this.im.square()));
  }

  /** The phase, from −π to π. */
  angle(): Tensor {
    return this.im.atan2(this.re);
  }

  /** As for a tensor. */
  sum(...args: [axes?: Axes | ReduceOptions, options?: ReduceOptions]): Complex {
    return eachPart(this, (part) => part.sum(...args));
  }

  /** As for a tensor. */
  mean(...args: [axes?: Axes | ReduceOptions, options?: ReduceOptions]): Complex {
    return eachPart(this, (part) => part.mean(...args));
  }

  /** As for a tensor. */
  slice(...slices: Slice[]): Complex {
    return eachPart(this, (part) => part.slice(...slices));
  }

  /** As for a tensor. */
  reshape(...args: [shape: Shape]): Complex {
    return eachPart(this, (part) => part.reshape(...args));
  }

  /** As for a tensor. It does not conjugate. */
  transpose(...args: [order?: readonly number[]]): Complex {
    return eachPart(this, (part) => part.transpose(...args));
  }
}

/** re + i·im, broadcast together, as floats. The default `im` is zeros. In a model, each part is a parameter. */
export function complex(re: Tensor, im?: Tensor): Complex {
  refuseExtra("complex", arguments, 2);
  checkTensor("complex", re);
  return scope(() => {
    const parts = colocated("complex", [re, im === undefined ? zerosLike(re) : checkTensor("complex", im)]);
    const shape = broadcastShapes("complex", parts[0].shape, parts[1].shape);
    const dtype = floatFor(parts[1].dtype === "float64" ? "float64" : re.dtype);
    const [real, imaginary] = parts.map((part) =>
      part.dtype === dtype && sameShape(part.shape, shape) ? part : part.cast(dtype).broadcastTo(shape)
    );
    // One tensor in both places would be trained as one parameter.
    return new Complex(real, imaginary === real ? real.alias() : imaginary);
  });
}
