// The block interpreter: runs a whole elementwise program on one cache-sized block after another.
import { BLOCK, MAX_REGISTERS, Opcode, Type } from "../../src/backend/cpu/protocol";
import { loadElement, storeElement, widthOf, wrap } from "../numerics/element";
import { scratch } from "../runtime/context";
import { runModule } from "../runtime/modules";
import { executeFloat32, executeFloat64 } from "./floats";
import { executeInt32 } from "./integers";

// Scratch starts with a table of where each register now is: in its own slot, or straight in a tensor.
const SLOTS: usize = (MAX_REGISTERS * 4 + 63) & ~63;

function placeOf(register: usize): usize {
  return load<usize>(scratch + (register << 2));
}

function setPlace(register: usize, address: usize): void {
  store<usize>(scratch + (register << 2), address);
}

/** Writes at least `count` copies, and up to a vector more. */
function fill(lanes: Type, to: usize, count: usize, value: f64): void {
  let vector = f32x4.splat(<f32> value);
  if (lanes != Type.float32) vector = lanes == Type.int32 ? i32x4.splat(wrap(value)) : f64x2.splat(value);
  for (const end = to + count * widthOf(lanes); to < end; to += 16) v128.store(to, vector);
}

/** Followed by `rank` pairs of a length and a stride in bytes, innermost axis first. */
@unmanaged
export class Input {
  address: usize;
  type: Type;
  rank: usize;

  length(axis: usize): usize {
    return load<usize>(changetype<usize>(this) + (axis << 3), offsetof<Input>());
  }

  stride(axis: usize): usize {
    return load<usize>(changetype<usize>(this) + (axis << 3), offsetof<Input>() + 4);
  }

  get next(): Input {
    return changetype<Input>(changetype<usize>(this) + offsetof<Input>() + (this.rank << 3));
  }

  /** What its elements are loaded as. */
  get lanes(): Type {
    return this.type == Type.bool ? Type.float32 : this.type == Type.uint8 ? Type.int32 : this.type;
  }

  /** If it is one number or, in lanes of 32 bits, one short row over and over, the length of that; or else 0. */
  periodIn(lanes: Type): usize {
    if (this.rank == 1) return <usize> (this.stride(0) == 0);
    const repeats = lanes != Type.float64 && this.rank == 2 && this.stride(1) == 0;
    return repeats && this.length(0) <= <usize> BLOCK ? this.length(0) : 0;
  }

  addressOfRow(row: usize): usize {
    let address = this.address;
    for (let axis: usize = 1; axis < this.rank; axis++) {
      address += row % this.length(axis) * this.stride(axis);
      row /= this.length(axis);
    }
    return address;
  }

  /** Returns where elements `start` to `start + count` can be read as `lanes`, gathered at `slot` if need be. */
  fetch(lanes: Type, slot: usize, start: usize, count: usize): usize {
    const length = this.length(0);
    const stride = this.stride(0);
    const column = start % length;
    if (this.type == lanes && stride == widthOf(lanes) && column + count <= length) {
      return this.addressOfRow(start / length) + column * stride;
    }
    this.gather(lanes, slot, start, count);
    return slot;
  }

  gather(lanes: Type, to: usize, start: usize, count: usize): void {
    const length = this.length(0);
    let column = start % length;
    for (let row = start / length; count > 0; row++, column = 0) {
      const run = min(count, length - column);
      this.fetchRun(lanes, to, this.addressOfRow(row) + column * this.stride(0), run);
      to += run * widthOf(lanes);
      count -= run;
    }
  }

  fetchRun(lanes: Type, to: usize, from: usize, count: usize): void {
    const type = this.type;
    const stride = this.stride(0);
    const width = widthOf(lanes);
    const end = to + count * width;
    if (stride == 0) {
      fill(lanes, to, count, loadElement(type, from));
    } else if (type == lanes && stride == width) {
      for (; to < end; to += 16, from += 16) v128.store(to, v128.load(from));
    } else if (type == lanes && width == 4) {
      for (; to < end; to += 4, from += stride) store<u32>(to, load<u32>(from));
    } else if (type <= Type.uint8 && stride == 1) {
      for (; to < end; to += 16, from += 4) {
        const words = i32x4.extend_low_i16x8_u(i16x8.extend_low_i8x16_u(v128.load32_zero(from)));
        v128.store(to, lanes == Type.int32 ? words : f32x4.convert_i32x4_s(words));
      }
    } else {
      for (; to < end; to += width, from += stride) storeElement(lanes, to, loadElement(type, from));
    }
  }
}

@unmanaged
export class Output {
  address: usize;
  type: Type;
  /** What the register holds. */
  lanes: Type;
  register: usize;
  /** Whether the instruction that computes it may write straight to the tensor. */
  direct: i32;

  flush(start: usize, count: usize): void {
    const type = this.type;
    const lanes = this.lanes;
    const width = widthOf(type);
    const laneWidth = widthOf(lanes);
    let to = this.address + start * width;
    let from = placeOf(this.register);
    const end = to + count * width;
    if (type == lanes && width == 4) {
      executeFloat32(Opcode.copy, to, from, from, from, from, from, count);
    } else if (type == Type.bool && laneWidth == 4) {
      // −0 is false too.
      const significant = i32x4.splat(lanes == Type.int32 ? -1 : i32.MAX_VALUE);
      for (; to < end; to += 4, from += 16) {
        const flags = i32x4.neg(i32x4.ne(v128.and(v128.load(from), significant), i32x4.splat(0)));
        v128.store32_lane(to, i8x16.shuffle(flags, flags, 0, 4, 8, 12, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0), 0);
      }
    } else {
      for (; to < end; to += width, from += laneWidth) storeElement(type, to, loadElement(lanes, from));
    }
  }
}

@unmanaged
export class Instruction {
  op: u16;
  lanes: u16;
  to: usize;
  a: usize;
  b: usize;
  c: usize;
  d: usize;
  e: usize;

  execute(count: usize): void {
    const op = <Opcode> this.op;
    const lanes = <Type> this.lanes;
    const to = placeOf(this.to);
    const a = placeOf(this.a);
    const b = placeOf(this.b);
    const c = placeOf(this.c);
    if (op >= Opcode.fromInt32 && op <= Opcode.fromFloat64) {
      convert(lanes, to, Type.int32 + op - Opcode.fromInt32, a, count);
    } else if (lanes == Type.float32) executeFloat32(op, to, a, b, c, placeOf(this.d), placeOf(this.e), count);
    else if (lanes == Type.int32) executeInt32(op, to, a, b, c, count);
    else executeFloat64(op, to, a, b, c, count);
  }
}

function convert(toLanes: Type, to: usize, fromLanes: Type, from: usize, count: usize): void {
  const end = to + count * widthOf(toLanes);
  if (fromLanes == Type.int32 && toLanes == Type.float32) {
    for (; to < end; to += 16, from += 16) v128.store(to, f32x4.convert_i32x4_s(v128.load(from)));
  } else if (fromLanes == Type.float32 && toLanes == Type.int32) {
    // Only booleans go this way.
    for (; to < end; to += 16, from += 16) v128.store(to, i32x4.trunc_sat_f32x4_s(v128.load(from)));
  } else {
    for (; to < end; to += widthOf(toLanes), from += widthOf(fromLanes)) {
      storeElement(toLanes, to, loadElement(fromLanes, from));
    }
  }
}

@unmanaged
export class Scalar {
  value: f64;
  lanes: Type;
}

/** Followed by its instructions, scalars, outputs and inputs. Registers number inputs, then scalars. */
@unmanaged
export class Mapping {
  /** The address of a module that does the work of the instructions, given the table of places; or 0. */
  compiled: usize;
  /** Elements at a time: BLOCK or more. */
  block: usize;
  registerCount: usize;
  instructionCount: usize;
  scalarCount: usize;
  outputCount: usize;
  inputCount: usize;

  /** A slot holds a block of float64 or two of float32, and a little more for loops that overrun. */
  slotOf(register: usize): usize {
    return scratch + SLOTS + register * ((this.block << 3) + 64);
  }

  run(first: usize, end: usize): void {
    const block = this.block;
    const total = end - first;
    const code = changetype<usize>(this) + offsetof<Mapping>();
    const scalars = code + this.instructionCount * offsetof<Instruction>();
    const outputs = scalars + this.scalarCount * offsetof<Scalar>();
    const inputs = outputs + this.outputCount * offsetof<Output>();

    for (let register: usize = 0; register < this.registerCount; register++) setPlace(register, this.slotOf(register));
    for (let i: usize = 0; i < this.scalarCount; i++) {
      const scalar = changetype<Scalar>(scalars + i * offsetof<Scalar>());
      fill(scalar.lanes, this.slotOf(this.inputCount + i), this.compiled ? 1 : min(block, total), scalar.value);
    }

    for (let done: usize = 0; done < total; done += block) {
      const start = first + done;
      const count = min(block, total - done);
      let input = changetype<Input>(inputs);
      for (let i: usize = 0; i < this.inputCount; i++, input = input.next) {
        // What repeats is fetched once, with a period to spare, and each block finds its place in that.
        const lanes = input.lanes;
        const period = input.periodIn(lanes);
        const slot = this.slotOf(i);
        if (period && done == 0) input.gather(lanes, slot, 0, count + period - 1);
        setPlace(i, period ? slot + start % period * widthOf(lanes) : input.fetch(lanes, slot, start, count));
      }
      for (let at = outputs; at < inputs; at += offsetof<Output>()) {
        const output = changetype<Output>(at);
        if (output.direct) setPlace(output.register, output.address + start * widthOf(output.type));
      }
      if (this.compiled) runModule(this.compiled, 0, scratch, 0, count << 2, scratch);
      for (let at = code; at < scalars; at += offsetof<Instruction>()) changetype<Instruction>(at).execute(count);
      for (let at = outputs; at < inputs; at += offsetof<Output>()) {
        const output = changetype<Output>(at);
        if (!output.direct) output.flush(start, count);
      }
    }
  }
}
