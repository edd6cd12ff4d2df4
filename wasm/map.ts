// The block interpreter: runs a whole elementwise program on one cache-sized block after another.
import { BLOCK, MAX_REGISTERS, Opcode, REGISTER_BYTES, Type } from "../src/backend/cpu/protocol";
import { loadElement, storeElement, widthOf } from "./element";
import { executeFloat32, executeFloat64 } from "./instructions";
import { scratch } from "./thread";

// Scratch starts with a table of where each register now is: in its own slot, or straight in a tensor.
function slotOf(register: usize): usize {
  return scratch + ((MAX_REGISTERS * 4 + 63) & ~63) + register * REGISTER_BYTES;
}

function placeOf(register: usize): usize {
  return load<usize>(scratch + (register << 2));
}

function setPlace(register: usize, address: usize): void {
  store<usize>(scratch + (register << 2), address);
}

/** Writes at least `count` copies, and up to a vector more. */
function fill(lanes: Type, to: usize, count: usize, value: f64): void {
  const vector = lanes == Type.float32 ? f32x4.splat(<f32> value) : f64x2.splat(value);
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

  /** If it is one number or, for float32, one short row over and over, the length of that; or else 0. */
  periodIn(lanes: Type): usize {
    if (this.rank == 1) return <usize> (this.stride(0) == 0);
    const repeats = lanes == Type.float32 && this.rank == 2 && this.stride(1) == 0;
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
    const length = this.length(0), stride = this.stride(0), column = start % length;
    if (this.type == lanes && stride == widthOf(lanes) && column + count <= length) {
      return this.addressOfRow(start / length) + column * stride;
    }
    this.gather(lanes, slot, start, count);
    return slot;
  }

  gather(lanes: Type, to: usize, start: usize, count: usize): void {
    const length = this.length(0);
    for (let row = start / length, column = start % length; count > 0; row++, column = 0) {
      const run = min(count, length - column);
      this.fetchRun(lanes, to, this.addressOfRow(row) + column * this.stride(0), run);
      to += run * widthOf(lanes);
      count -= run;
    }
  }

  fetchRun(lanes: Type, to: usize, from: usize, count: usize): void {
    const type = this.type, stride = this.stride(0), width = widthOf(lanes), end = to + count * width;
    if (stride == 0) {
      fill(lanes, to, count, loadElement(type, from));
    } else if (type == lanes && stride == width) {
      for (; to < end; to += 16, from += 16) v128.store(to, v128.load(from));
    } else if (type == Type.float32 && lanes == Type.float32) {
      for (; to < end; to += 4, from += stride) store<f32>(to, load<f32>(from));
    } else if (type <= Type.uint8 && stride == 1 && lanes == Type.float32) {
      for (; to < end; to += 16, from += 4) {
        const bytes = i16x8.extend_low_i8x16_u(v128.load32_zero(from));
        v128.store(to, f32x4.convert_i32x4_s(i32x4.extend_low_i16x8_u(bytes)));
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
  register: usize;
  /** Whether the instruction that computes it may write straight to the tensor. */
  direct: i32;

  flush(lanes: Type, start: usize, count: usize): void {
    const type = this.type, width = widthOf(type), laneWidth = widthOf(lanes);
    let to = this.address + start * width, from = slotOf(this.register);
    const end = to + count * width;
    if (type == Type.float32 && lanes == Type.float32) {
      executeFloat32(Opcode.copy, to, from, from, from, from, from, count);
    } else if (type == Type.bool && lanes == Type.float32) {
      for (; to < end; to += 4, from += 16) {
        const flags = i32x4.neg(f32x4.ne(v128.load(from), f32x4.splat(0)));
        v128.store32_lane(to, i8x16.shuffle(flags, flags, 0, 4, 8, 12, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0), 0);
      }
    } else {
      for (; to < end; to += width, from += laneWidth) storeElement(type, to, loadElement(lanes, from));
    }
  }
}

@unmanaged
export class Instruction {
  op: Opcode;
  to: usize;
  a: usize;
  b: usize;
  c: usize;
  d: usize;
  e: usize;
}

/** Followed by its instructions, scalars, outputs and inputs. Registers number inputs, then scalars. */
@unmanaged
export class Mapping {
  lanes: Type;
  registerCount: usize;
  instructionCount: usize;
  scalarCount: usize;
  outputCount: usize;
  inputCount: usize;

  run(first: usize, end: usize): void {
    const total = end - first, lanes = this.lanes;
    const code = changetype<usize>(this) + offsetof<Mapping>();
    const scalars = code + this.instructionCount * offsetof<Instruction>();
    const outputs = scalars + (this.scalarCount << 3);
    const inputs = outputs + this.outputCount * offsetof<Output>();

    for (let register: usize = 0; register < this.registerCount; register++) setPlace(register, slotOf(register));
    for (let i: usize = 0; i < this.scalarCount; i++) {
      fill(lanes, slotOf(this.inputCount + i), min<usize>(BLOCK, total), load<f64>(scalars + (i << 3)));
    }

    for (let done: usize = 0; done < total; done += BLOCK) {
      const start = first + done, count = min<usize>(BLOCK, total - done);
      let input = changetype<Input>(inputs);
      for (let i: usize = 0; i < this.inputCount; i++, input = input.next) {
        // What repeats is fetched once, with a period to spare, and each block finds its place in that.
        const period = input.periodIn(lanes);
        if (period && done == 0) input.gather(lanes, slotOf(i), 0, count + period - 1);
        setPlace(i, period ? slotOf(i) + start % period * widthOf(lanes) : input.fetch(lanes, slotOf(i), start, count));
      }
      for (let at = outputs; at < inputs; at += offsetof<Output>()) {
        const output = changetype<Output>(at);
        if (output.direct) setPlace(output.register, output.address + start * widthOf(lanes));
      }
      for (let at = code; at < scalars; at += offsetof<Instruction>()) {
        const step = changetype<Instruction>(at);
        const to = placeOf(step.to), a = placeOf(step.a), b = placeOf(step.b), c = placeOf(step.c);
        if (lanes == Type.float32) executeFloat32(step.op, to, a, b, c, placeOf(step.d), placeOf(step.e), count);
        else executeFloat64(step.op, to, a, b, c, count);
      }
      for (let at = outputs; at < inputs; at += offsetof<Output>()) {
        const output = changetype<Output>(at);
        if (!output.direct) output.flush(lanes, start, count);
      }
    }
  }
}
