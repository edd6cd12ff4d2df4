// The interpreter's instructions, each a loop over one block: vectors for float32, and mostly scalars for float64.
import { Opcode } from "../../src/backend/cpu/protocol";
import { Elementary, MAX_ANGLE } from "../numerics/elementary";
import * as math from "../numerics/math";
import { finitePower } from "../numerics/power";
import { Simd } from "../numerics/simd";
import { Step } from "./steps";

/** Each is called with a constant `op`. */
class Vector {
  @inline
  static loop(op: Opcode, to: usize, a: usize, b: usize, c: usize, bytes: usize): void {
    for (let at: usize = 0; at < bytes; at += 16) {
      const x = v128.load(a + at);
      const y = op >= Opcode.add ? v128.load(b + at) : x;
      const z = op >= Opcode.where ? v128.load(c + at) : x;
      v128.store(to + at, Step.apply(op, x, y, z, z, z));
    }
  }

  /** For the instructions so cheap that the loop itself would cost more. `c` and `d` hold scalars. */
  @inline
  static unrolled(op: Opcode, to: usize, a: usize, b: usize, c: usize, d: usize, bytes: usize): void {
    const s = v128.load(c);
    const t = v128.load(d);
    for (const end = to + bytes; to < end; to += 64, a += 64, b += 64) {
      v128.store(to, Step.apply(op, v128.load(a), v128.load(b), s, t, t));
      v128.store(to, Step.apply(op, v128.load(a, 16), v128.load(b, 16), s, t, t), 16);
      v128.store(to, Step.apply(op, v128.load(a, 32), v128.load(b, 32), s, t, t), 32);
      v128.store(to, Step.apply(op, v128.load(a, 48), v128.load(b, 48), s, t, t), 48);
    }
  }
}

/** May read and write up to the next multiple of 16 elements. */
export function executeFloat32(
  op: Opcode,
  to: usize,
  a: usize,
  b: usize,
  c: usize,
  d: usize,
  e: usize,
  count: usize,
): void {
  const bytes = count << 2;
  // deno-fmt-ignore
  switch (op) {
    case Opcode.copy: return Vector.unrolled(Opcode.copy, to, a, a, c, d, bytes);
    case Opcode.add: return Vector.unrolled(Opcode.add, to, a, b, c, d, bytes);
    case Opcode.sub: return Vector.unrolled(Opcode.sub, to, a, b, c, d, bytes);
    case Opcode.mul: return Vector.unrolled(Opcode.mul, to, a, b, c, d, bytes);
    case Opcode.addScaled: return Vector.unrolled(Opcode.addScaled, to, a, b, c, d, bytes);
    case Opcode.subScaled: return Vector.unrolled(Opcode.subScaled, to, a, b, c, d, bytes);
    case Opcode.blend: return Vector.unrolled(Opcode.blend, to, a, b, c, d, bytes);
    case Opcode.blendSquare: return Vector.unrolled(Opcode.blendSquare, to, a, b, c, d, bytes);
    case Opcode.whereAtMost: return Vector.unrolled(Opcode.whereAtMost, to, a, b, c, d, bytes);
    case Opcode.divRoot: return Vector.loop(Opcode.divRoot, to, a, b, c, bytes);
    case Opcode.subScaledDivRoot: return descend(to, a, b, c, v128.load(d), e, bytes);
    case Opcode.mulNonZero: return Vector.unrolled(Opcode.mulNonZero, to, a, b, c, d, bytes);
    case Opcode.where: return Vector.loop(Opcode.where, to, a, b, c, bytes);
    case Opcode.lt: return Vector.loop(Opcode.lt, to, a, b, c, bytes);
    case Opcode.le: return Vector.loop(Opcode.le, to, a, b, c, bytes);
    case Opcode.relu: return Vector.unrolled(Opcode.relu, to, a, a, c, d, bytes);
    case Opcode.neg: return Vector.loop(Opcode.neg, to, a, b, c, bytes);
    case Opcode.abs: return Vector.loop(Opcode.abs, to, a, b, c, bytes);
    case Opcode.sign: return Vector.loop(Opcode.sign, to, a, b, c, bytes);
    case Opcode.floor: return Vector.loop(Opcode.floor, to, a, b, c, bytes);
    case Opcode.ceil: return Vector.loop(Opcode.ceil, to, a, b, c, bytes);
    case Opcode.round: return Vector.loop(Opcode.round, to, a, b, c, bytes);
    case Opcode.sqrt: return Vector.loop(Opcode.sqrt, to, a, b, c, bytes);
    case Opcode.exp: return Vector.loop(Opcode.exp, to, a, b, c, bytes);
    case Opcode.expm1: return Vector.loop(Opcode.expm1, to, a, b, c, bytes);
    case Opcode.log: return Vector.loop(Opcode.log, to, a, b, c, bytes);
    case Opcode.log1p: return Vector.loop(Opcode.log1p, to, a, b, c, bytes);
    case Opcode.tanh: return Vector.loop(Opcode.tanh, to, a, b, c, bytes);
    case Opcode.sigmoid: return Vector.loop(Opcode.sigmoid, to, a, b, c, bytes);
    case Opcode.erf: return Vector.loop(Opcode.erf, to, a, b, c, bytes);
    case Opcode.div: return Vector.loop(Opcode.div, to, a, b, c, bytes);
    case Opcode.maximum: return Vector.loop(Opcode.maximum, to, a, b, c, bytes);
    case Opcode.minimum: return Vector.loop(Opcode.minimum, to, a, b, c, bytes);
    case Opcode.eq: return Vector.loop(Opcode.eq, to, a, b, c, bytes);
    case Opcode.ne: return Vector.loop(Opcode.ne, to, a, b, c, bytes);
    case Opcode.and: return Vector.loop(Opcode.and, to, a, b, c, bytes);
    case Opcode.or: return Vector.loop(Opcode.or, to, a, b, c, bytes);
    case Opcode.sin: case Opcode.cos: return sines(op, to, a, bytes);
    case Opcode.pow: return powers(to, a, b, bytes);
  }
  for (let at: usize = 0; at < bytes; at += 4) store<f32>(to + at, <f32> modulo(load<f32>(a + at), load<f32>(b + at)));
}

function modulo(x: f64, y: f64): f64 {
  const rest = x % y;
  return rest != 0 && (rest < 0) != (y < 0) ? rest + y : rest;
}

function powers(to: usize, a: usize, b: usize, bytes: usize): void {
  for (let at: usize = 0; at < bytes; at += 16) {
    const x = v128.load(a + at);
    const y = v128.load(b + at);
    const unusual = i32x4.bitmask(f32x4.ne(f32x4.sub(x, x), f32x4.sub(y, y)));
    v128.store(to + at, finitePower(x, y));
    // Each lane is done in the same way whatever its neighbours are, as results must not depend on the cut.
    for (let lane: u8 = 0; unusual >> lane; lane++) {
      if (unusual >> lane & 1) {
        store<f32>(to + at + (<usize> lane << 2), <f32> scalar(Opcode.pow, laneOf(x, lane), laneOf(y, lane), 0));
      }
    }
  }
}

function laneOf(x: v128, lane: u8): f32 {
  return f32x4.extract_lane(Simd.swizzle(x, i32x4.splat(0x03020100 + 0x04040404 * <i32> lane)), 0);
}

function descend(to: usize, a: usize, b: usize, c: usize, scale: v128, from: usize, bytes: usize): void {
  for (let at: usize = 0; at < bytes; at += 16) {
    const x = v128.load(a + at);
    const y = v128.load(b + at);
    v128.store(to + at, Step.apply(Opcode.subScaledDivRoot, x, y, v128.load(c + at), scale, v128.load(from + at)));
  }
}

function sines(op: Opcode, to: usize, from: usize, bytes: usize): void {
  for (let at: usize = 0; at < bytes; at += 16) {
    const x = v128.load(from + at);
    const huge = f32x4.gt(f32x4.abs(x), f32x4.splat(MAX_ANGLE));
    v128.store(to + at, Simd.select(huge, x, Elementary.sin(x, op == Opcode.cos ? 0.5 : 0)));
    let lane = to + at;
    for (let lanes = i32x4.bitmask(huge); lanes; lanes >>= 1, lane += 4) {
      if (lanes & 1) store<f32>(lane, <f32> scalar(op, load<f32>(lane), 0, 0));
    }
  }
}

class Doubles {
  /** Called with a constant `op`. Returns `bytes`. */
  @inline
  static loop(op: Opcode, to: usize, a: usize, b: usize, bytes: usize): usize {
    for (let at: usize = 0; at < bytes; at += 16) {
      const x = v128.load(a + at);
      const y = v128.load(b + at);
      if (op == Opcode.add) v128.store(to + at, f64x2.add(x, y));
      if (op == Opcode.sub) v128.store(to + at, f64x2.sub(x, y));
      if (op == Opcode.mul) v128.store(to + at, f64x2.mul(x, y));
      if (op == Opcode.mulNonZero) v128.store(to + at, v128.and(f64x2.mul(x, y), f64x2.ne(x, f64x2.splat(0))));
      if (op == Opcode.div) v128.store(to + at, f64x2.div(x, y));
    }
    return bytes;
  }
}

export function executeFloat64(op: Opcode, to: usize, a: usize, b: usize, c: usize, count: usize): void {
  const pairs = (count & ~1) << 3;
  let at: usize = 0;
  if (op == Opcode.add) at = Doubles.loop(Opcode.add, to, a, b, pairs);
  else if (op == Opcode.sub) at = Doubles.loop(Opcode.sub, to, a, b, pairs);
  else if (op == Opcode.mul) at = Doubles.loop(Opcode.mul, to, a, b, pairs);
  else if (op == Opcode.mulNonZero) at = Doubles.loop(Opcode.mulNonZero, to, a, b, pairs);
  else if (op == Opcode.div) at = Doubles.loop(Opcode.div, to, a, b, pairs);
  for (; at < count << 3; at += 8) {
    store<f64>(to + at, scalar(op, load<f64>(a + at), load<f64>(b + at), load<f64>(c + at)));
  }
}

function scalar(op: Opcode, x: f64, y: f64, z: f64): f64 {
  // deno-fmt-ignore
  switch (op) {
    case Opcode.neg: return -x;
    case Opcode.abs: return abs(x);
    case Opcode.sign: return abs(x) > 0 ? copysign<f64>(1, x) : x;
    case Opcode.floor: return floor(x);
    case Opcode.ceil: return ceil(x);
    case Opcode.round: return nearest(x);
    case Opcode.sqrt: return sqrt(x);
    case Opcode.exp: return math.exp(x);
    case Opcode.expm1: return math.expm1(x);
    case Opcode.log: return math.log(x);
    case Opcode.log1p: return math.log1p(x);
    case Opcode.sin: return math.sin(x);
    case Opcode.cos: return math.cos(x);
    case Opcode.tanh: return math.tanh(x);
    case Opcode.sigmoid: return 1 / (1 + math.exp(-x));
    case Opcode.erf: return erf(x);
    case Opcode.relu: return x < 0 ? 0 : x;
    case Opcode.add: return x + y;
    case Opcode.sub: return x - y;
    case Opcode.mul: return x * y;
    case Opcode.mulNonZero: return x == 0 ? 0 : x * y;
    case Opcode.div: return x / y;
    case Opcode.mod: return modulo(x, y);
    // IEEE 754 has 1 where JavaScript has NaN.
    case Opcode.pow: return x == 1 || (x == -1 && abs(y) == Infinity) ? 1 : math.pow(x, y);
    case Opcode.maximum: return max(x, y);
    case Opcode.minimum: return min(x, y);
    case Opcode.eq: return x == y ? 1 : 0;
    case Opcode.ne: return x != y ? 1 : 0;
    case Opcode.lt: return x < y ? 1 : 0;
    case Opcode.le: return x <= y ? 1 : 0;
    case Opcode.and: return x != 0 && y != 0 ? 1 : 0;
    case Opcode.or: return x != 0 || y != 0 ? 1 : 0;
    case Opcode.where: return x != 0 ? y : z;
  }
  return x;
}

/** erf x = 2/√π · e^(−x²) · Σ 2ⁿx²ⁿ⁺¹ / (2n + 1)!!, whose terms share a sign and so never cancel. */
function erf(x: f64): f64 {
  if (abs(x) >= 6) return copysign<f64>(1, x);
  let term = x;
  let sum = x;
  for (let odd: f64 = 3; abs(term) > abs(sum) * 1e-17; odd += 2) {
    term *= 2 * x * x / odd;
    sum += term;
  }
  return max<f64>(-1, min<f64>(1, sum * math.exp(-x * x) * 1.1283791670955126));
}
