// The interpreter's instructions on int32, each a loop over one block. Arithmetic wraps round.
import { Opcode } from "../../src/backend/cpu/protocol";

class Integers {
  @inline
  static apply(op: Opcode, x: v128, y: v128, c: usize): v128 {
    const zero = i32x4.splat(0);
    // deno-fmt-ignore
    switch (op) {
      case Opcode.lowByte: return v128.and(x, i32x4.splat(255));
      case Opcode.neg: return i32x4.neg(x);
      case Opcode.abs: return i32x4.abs(x);
      case Opcode.sign: return i32x4.sub(i32x4.lt_s(x, zero), i32x4.gt_s(x, zero));
      case Opcode.relu: return i32x4.max_s(x, zero);
      case Opcode.add: return i32x4.add(x, y);
      case Opcode.sub: return i32x4.sub(x, y);
      case Opcode.mul: case Opcode.mulNonZero: return i32x4.mul(x, y);
      case Opcode.maximum: return i32x4.max_s(x, y);
      case Opcode.minimum: return i32x4.min_s(x, y);
      case Opcode.eq: return i32x4.neg(i32x4.eq(x, y));
      case Opcode.ne: return i32x4.neg(i32x4.ne(x, y));
      case Opcode.lt: return i32x4.neg(i32x4.lt_s(x, y));
      case Opcode.le: return i32x4.neg(i32x4.le_s(x, y));
      case Opcode.and: return i32x4.neg(v128.and(i32x4.ne(x, zero), i32x4.ne(y, zero)));
      case Opcode.or: return i32x4.neg(i32x4.ne(v128.or(x, y), zero));
      case Opcode.where: return v128.bitselect(y, v128.load(c), i32x4.ne(x, zero));
    }
    return x;
  }

  @inline
  static loop(op: Opcode, to: usize, a: usize, b: usize, c: usize, bytes: usize): void {
    for (let at: usize = 0; at < bytes; at += 16) {
      v128.store(to + at, Integers.apply(op, v128.load(a + at), v128.load(b + at), c + at));
    }
  }
}

function moduli(to: usize, a: usize, b: usize, bytes: usize): void {
  for (let at: usize = 0; at < bytes; at += 4) {
    const divisor = load<i32>(b + at);
    const rest = divisor ? load<i32>(a + at) % divisor : load<i32>(a + at);
    store<i32>(to + at, rest != 0 && (rest ^ divisor) < 0 ? rest + divisor : rest);
  }
}

/** May read and write up to the next multiple of four elements. The commonest have loops of their own. */
export function executeInt32(op: Opcode, to: usize, a: usize, b: usize, c: usize, count: usize): void {
  const bytes = count << 2;
  if (op == Opcode.add) Integers.loop(Opcode.add, to, a, b, c, bytes);
  else if (op == Opcode.mul) Integers.loop(Opcode.mul, to, a, b, c, bytes);
  else if (op == Opcode.mod) moduli(to, a, b, bytes);
  else Integers.loop(op, to, a, b, c, bytes);
}
