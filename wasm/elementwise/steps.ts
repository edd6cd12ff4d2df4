// What each float32 instruction does to one vector. The interpreter loops over these, and the build reads their
// code for the compiler of formulas, so the two give the same bits.
import { Opcode } from "../../src/backend/cpu/protocol";
import { Elementary } from "../numerics/elementary";
import { Simd } from "../numerics/simd";

export class Step {
  /** Called with a constant `op`, so that all but one line is compiled away. Spare operands are ignored. */
  @inline
  static apply(op: Opcode, a: v128, b: v128, c: v128, d: v128, e: v128): v128 {
    const zero = f32x4.splat(0);
    const one = f32x4.splat(1);
    if (op == Opcode.copy) return a;
    if (op == Opcode.neg) return f32x4.neg(a);
    if (op == Opcode.abs) return f32x4.abs(a);
    if (op == Opcode.sign) return Simd.select(f32x4.gt(f32x4.abs(a), zero), Simd.withSignOf(one, a), a);
    if (op == Opcode.floor) return f32x4.floor(a);
    if (op == Opcode.ceil) return f32x4.ceil(a);
    if (op == Opcode.round) return f32x4.nearest(a);
    if (op == Opcode.sqrt) return f32x4.sqrt(a);
    if (op == Opcode.exp) return Elementary.exp(a);
    if (op == Opcode.expm1) return Elementary.expm1(a);
    if (op == Opcode.log) return Elementary.log(a);
    if (op == Opcode.log1p) return Elementary.log1p(a);
    if (op == Opcode.tanh) return Elementary.tanh(a);
    if (op == Opcode.sigmoid) return Elementary.sigmoid(a);
    if (op == Opcode.erf) return Elementary.erf(a);
    if (op == Opcode.relu) return f32x4.pmax(a, zero);
    if (op == Opcode.add) return f32x4.add(a, b);
    if (op == Opcode.sub) return f32x4.sub(a, b);
    if (op == Opcode.mul) return f32x4.mul(a, b);
    if (op == Opcode.mulNonZero) return Simd.chain(a, b);
    if (op == Opcode.div) return f32x4.div(a, b);
    if (op == Opcode.maximum) return f32x4.max(a, b);
    if (op == Opcode.minimum) return f32x4.min(a, b);
    if (op == Opcode.eq) return v128.and(f32x4.eq(a, b), one);
    if (op == Opcode.ne) return v128.and(f32x4.ne(a, b), one);
    if (op == Opcode.lt) return v128.and(f32x4.lt(a, b), one);
    if (op == Opcode.le) return v128.and(f32x4.le(a, b), one);
    if (op == Opcode.and) return v128.and(v128.and(f32x4.ne(a, zero), f32x4.ne(b, zero)), one);
    if (op == Opcode.or) return v128.and(v128.or(f32x4.ne(a, zero), f32x4.ne(b, zero)), one);
    if (op == Opcode.where) return Simd.select(f32x4.ne(a, zero), b, c);
    if (op == Opcode.addScaled) return f32x4.add(a, f32x4.mul(b, c));
    if (op == Opcode.subScaled) return f32x4.sub(a, f32x4.mul(b, c));
    if (op == Opcode.blend) return Step.blend(a, b, c, d);
    if (op == Opcode.blendSquare) return Step.blend(a, f32x4.mul(b, b), c, d);
    if (op == Opcode.divRoot) return Step.divRoot(a, b, c);
    if (op == Opcode.subScaledDivRoot) return f32x4.sub(e, f32x4.mul(Step.divRoot(a, b, c), d));
    if (op == Opcode.whereAtMost) return Simd.select(f32x4.le(a, c), d, b);
    // The rest treat some lanes one at a time, so only the interpreter has them.
    return unreachable();
  }

  /** A moving average of zeros would sink into the denormals and stay there. */
  @inline
  static blend(a: v128, b: v128, s: v128, t: v128): v128 {
    return Simd.flush(f32x4.add(f32x4.mul(a, s), f32x4.mul(b, t)));
  }

  @inline
  static divRoot(a: v128, b: v128, c: v128): v128 {
    return f32x4.div(a, f32x4.add(f32x4.sqrt(b), c));
  }
}
