// Batch, group and instance normalisation with their activation. Each set of planes is finished while it is in cache.

import { Curve } from "../../src/backend/cpu/protocol";
import { Elementary } from "../numerics/elementary";
import { meanRow, RUN } from "../numerics/rows";
import { Simd } from "../numerics/simd";
import { Flag } from "../runtime/context";

/** For swish, `writeDecays` must have left e^−|z| at the address `decay`. */
class Activation {
  /** A NaN for `low` or `high` leaves that side of a clamp open. */
  @inline
  static apply(z: v128, decay: usize, low: v128, high: v128, curve: Curve): v128 {
    if (curve == Curve.clamp) return f32x4.pmin(f32x4.pmax(z, low), high);
    return f32x4.mul(z, curve == Curve.swish ? Activation.sigmoid(z, decay) : Activation.hardSigmoid(z));
  }

  /** e^−|z|. Rounding the exponent loses no more than rounding z already has. */
  @inline
  static decay(z: v128): v128 {
    return Elementary.exp2Negative(f32x4.mul(f32x4.abs(z), f32x4.splat(-Mathf.LOG2E)));
  }

  @inline
  static sigmoid(z: v128, decay: usize): v128 {
    const one = f32x4.splat(1);
    const e = v128.load(decay);
    return f32x4.div(Simd.select(f32x4.lt(z, f32x4.splat(0)), e, one), f32x4.add(one, e));
  }

  @inline
  static hardSigmoid(z: v128): v128 {
    const line = f32x4.mul(f32x4.add(z, f32x4.splat(3)), f32x4.splat(1.0 / 6));
    return f32x4.pmin(f32x4.pmax(line, f32x4.splat(0)), f32x4.splat(1));
  }

  /** The gradient at z, from that at the result. */
  @inline
  static pull(g: v128, z: v128, decay: usize, low: v128, high: v128, curve: Curve): v128 {
    if (curve == Curve.clamp) return v128.andnot(g, v128.or(f32x4.le(z, low), f32x4.ge(z, high)));
    if (curve == Curve.hardSwish) {
      const rising = v128.and(z, f32x4.lt(f32x4.abs(z), f32x4.splat(3)));
      return Simd.chain(g, Simd.madd(rising, f32x4.splat(1.0 / 6), Activation.hardSigmoid(z)));
    }
    const gate = Activation.sigmoid(z, decay);
    return Simd.chain(g, Simd.madd(f32x4.mul(z, gate), f32x4.sub(f32x4.splat(1), gate), gate));
  }
}

/** Σ (x − mean)², in double precision if single overflows. */
function squaredDistances(row: usize, count: usize, mean: f32): f64 {
  const means = f32x4.splat(mean);
  let total: f64 = 0;
  for (let done: usize = 0; done < count; done += RUN) {
    let even = f32x4.splat(0);
    let odd = even;
    let at = row + (done << 2);
    let left = <i32> min(RUN, count - done);
    for (; left >= 8; left -= 8, at += 32) {
      const first = f32x4.sub(v128.load(at), means);
      const second = f32x4.sub(v128.load(at, 16), means);
      even = Simd.madd(first, first, even);
      odd = Simd.madd(second, second, odd);
    }
    for (; left > 0; left -= 4, at += 16) {
      const last = v128.and(f32x4.sub(v128.load(at), means), Simd.firstLanes(left));
      even = Simd.madd(last, last, even);
    }
    total += Simd.sum(f32x4.add(even, odd));
  }
  if (total != Infinity) return total;
  total = 0;
  for (let i: usize = 0; i < count; i++) {
    const distance = <f64> load<f32>(row + (i << 2)) - mean;
    total += distance * distance;
  }
  return total;
}

/** x is [images, channels, positions]. A unit is a set of planes that share their statistics. */
@unmanaged
export class Normalisation {
  x: usize;
  /** The result going forward, and its gradient going backward. */
  y: usize;
  dx: usize;
  /** 0 if there is no γ or β. */
  gamma: usize;
  beta: usize;
  /** For each set. If they are `given`, the means and variances are constants to be read. */
  means: usize;
  variances: usize;
  given: Flag;
  /** For each set, 1 / √(variance + ε). */
  scales: usize;
  /** Going backward, [images, 2, channels]: each plane's share of the gradients of γ and β. */
  sums: usize;
  channels: usize;
  positions: usize;
  /** A set has this many planes, `planeStep` apart, and the sets start `setStep` planes apart. */
  planes: usize;
  planeStep: usize;
  setStep: usize;
  epsilon: f32;
  low: f32;
  high: f32;
  curve: Curve;

  private planeOf(set: usize, i: usize): usize {
    return set * this.setStep + i * this.planeStep;
  }

  private gammaOf(plane: usize): f32 {
    return this.gamma ? load<f32>(this.gamma + (plane % this.channels << 2)) : 1;
  }

  private betaOf(plane: usize): f32 {
    return this.beta ? load<f32>(this.beta + (plane % this.channels << 2)) : 0;
  }

  /** Writes the set's mean and variance, and returns the variance before it is rounded. */
  private measure(set: usize): f64 {
    const positions = this.positions;
    let total: f64 = 0;
    for (let i: usize = 0; i < this.planes; i++) {
      total += meanRow(this.x + (this.planeOf(set, i) * positions << 2), positions);
    }
    const mean = <f32> (total / <f64> this.planes);
    let squares: f64 = 0;
    for (let i: usize = 0; i < this.planes; i++) {
      squares += squaredDistances(this.x + (this.planeOf(set, i) * positions << 2), positions, mean);
    }
    const variance = squares / <f64> (this.planes * positions);
    store<f32>(this.means + (set << 2), mean);
    store<f32>(this.variances + (set << 2), <f32> variance);
    return variance;
  }

  forward(first: usize, end: usize): void {
    for (let set = first; set < end; set++) {
      const variance = this.given ? <f64> load<f32>(this.variances + (set << 2)) : this.measure(set);
      const scale = <f32> (1 / sqrt(variance + this.epsilon));
      const mean = load<f32>(this.means + (set << 2));
      store<f32>(this.scales + (set << 2), scale);
      for (let i: usize = 0; i < this.planes; i++) {
        const plane = this.planeOf(set, i);
        if (this.curve == Curve.clamp) this.transform(plane, mean, scale, Curve.clamp);
        else if (this.curve == Curve.swish) this.transform(plane, mean, scale, Curve.swish);
        else this.transform(plane, mean, scale, Curve.hardSwish);
      }
    }
  }

  /** The first half of swish, in a pass of its own: a processor overlaps few turns of a loop as long as the whole. */
  private writeDecays(planes: usize, plane: usize, mean: f32, scale: f32): void {
    const means = f32x4.splat(mean);
    const gain = f32x4.splat(scale * this.gammaOf(plane));
    const shift = f32x4.splat(this.betaOf(plane));
    let x = this.x + (plane * this.positions << 2);
    let to = planes + (plane * this.positions << 2);
    for (let left = <i32> this.positions; left > 0; left -= 4, x += 16, to += 16) {
      Simd.storeFirst(to, Activation.decay(Simd.madd(f32x4.sub(v128.load(x), means), gain, shift)), left);
    }
  }

  @inline
  private transform(plane: usize, mean: f32, scale: f32, curve: Curve): void {
    if (curve == Curve.swish) this.writeDecays(this.y, plane, mean, scale);
    const means = f32x4.splat(mean);
    const gain = f32x4.splat(scale * this.gammaOf(plane));
    const shift = f32x4.splat(this.betaOf(plane));
    const low = f32x4.splat(this.low);
    const high = f32x4.splat(this.high);
    let x = this.x + (plane * this.positions << 2);
    let y = this.y + (plane * this.positions << 2);
    for (let left = <i32> this.positions; left > 0; left -= 4, x += 16, y += 16) {
      const z = Simd.madd(f32x4.sub(v128.load(x), means), gain, shift);
      Simd.storeFirst(y, Activation.apply(z, y, low, high, curve), left);
    }
  }

  /** With g the gradient before the activation and x̂ the standard score: dx = scale·(γg − mean γg − x̂·mean γgx̂). */
  backward(first: usize, end: usize): void {
    const channels = this.channels;
    const count = <f64> (this.planes * this.positions);
    for (let set = first; set < end; set++) {
      const mean = load<f32>(this.means + (set << 2));
      const scale = load<f32>(this.scales + (set << 2));
      let along: f64 = 0;
      let total: f64 = 0;
      for (let i: usize = 0; i < this.planes; i++) {
        const plane = this.planeOf(set, i);
        const sums = this.sums + (plane + plane / channels * channels << 2);
        if (this.curve == Curve.clamp) this.pullPlane(plane, mean, scale, sums, Curve.clamp);
        else if (this.curve == Curve.swish) this.pullPlane(plane, mean, scale, sums, Curve.swish);
        else this.pullPlane(plane, mean, scale, sums, Curve.hardSwish);
        along += this.gammaOf(plane) * load<f32>(sums);
        total += this.gammaOf(plane) * load<f32>(sums + (channels << 2));
      }
      if (this.given || (along == 0 && total == 0)) continue;
      for (let i: usize = 0; i < this.planes; i++) {
        this.correct(this.planeOf(set, i), mean, scale, <f32> (-scale * along / count), <f32> (-scale * total / count));
      }
    }
  }

  /** Writes scale·γg to dx, and Σ gx̂ and Σ g to `sums`. */
  @inline
  private pullPlane(plane: usize, mean: f32, scale: f32, sums: usize, curve: Curve): void {
    if (curve == Curve.swish) this.writeDecays(this.dx, plane, mean, scale);
    const means = f32x4.splat(mean);
    const scales = f32x4.splat(scale);
    const gain = f32x4.splat(scale * this.gammaOf(plane));
    const shift = f32x4.splat(this.betaOf(plane));
    const low = f32x4.splat(this.low);
    const high = f32x4.splat(this.high);
    const x = this.x;
    const dy = this.y;
    const dx = this.dx;
    let at = plane * this.positions << 2;
    let along: f64 = 0;
    let total: f64 = 0;
    for (let left = <i32> this.positions; left > 0;) {
      let products = f32x4.splat(0);
      let gradients = products;
      for (const stop = max(0, left - <i32> RUN); left > stop; left -= 4, at += 16) {
        const centred = f32x4.sub(v128.load(x + at), means);
        let g = Activation.pull(v128.load(dy + at), Simd.madd(centred, gain, shift), dx + at, low, high, curve);
        if (left < 4) g = v128.and(g, Simd.firstLanes(left));
        products = f32x4.add(products, Simd.chain(g, f32x4.mul(centred, scales)));
        gradients = f32x4.add(gradients, g);
        Simd.storeFirst(dx + at, Simd.chain(g, gain), left);
      }
      along += Simd.sum(products);
      total += Simd.sum(gradients);
    }
    store<f32>(sums, <f32> along);
    store<f32>(sums + (this.channels << 2), <f32> total);
  }

  /** dx += slope·x̂ + offset */
  private correct(plane: usize, mean: f32, scale: f32, slope: f32, offset: f32): void {
    const means = f32x4.splat(mean);
    const scales = f32x4.splat(scale);
    const slopes = f32x4.splat(slope);
    const offsets = f32x4.splat(offset);
    let x = this.x + (plane * this.positions << 2);
    let dx = this.dx + (plane * this.positions << 2);
    for (let left = <i32> this.positions; left > 0; left -= 4, x += 16, dx += 16) {
      const score = f32x4.mul(f32x4.sub(v128.load(x), means), scales);
      Simd.storeFirst(dx, Simd.madd(score, slopes, f32x4.add(v128.load(dx), offsets)), left);
    }
  }
}
