// An 8-bit weight as its file has it. Until the weight changes, predictions read these integers in its place.

import { cpuBackend } from "../backend/cpu/backend.ts";
import { HeapStorage, type Thunk } from "../backend/cpu/storage.ts";
import { sizeOf, View } from "../backend/view.ts";
import { context } from "../context.ts";
import { fromValues } from "../tensor/create.ts";
import { keep } from "../tensor/handle.ts";
import { isTracked } from "../tensor/tape.ts";
import { Tensor } from "../tensor/tensor.ts";
import type { Value } from "./graph.ts";
import { multiplierOf, type Multiply } from "./integer_matrix.ts";
import type { Quantisation } from "./quantised.ts";

/** One number for every channel, or one each. */
function byChannel(value: Value | undefined): (channel: number) => number {
  const values = value ? value.constant!.data() : [0];
  return values.length === 1 ? () => values[0] : (channel) => values[channel];
}

export class Original {
  readonly #shape: readonly number[];
  readonly #values: Uint8Array | Int8Array;
  readonly #scale: (channel: number) => number;
  readonly #zero: (channel: number) => number;
  /** The axis along which the scale or the zero point varies, if either does. */
  readonly #axis: number | undefined;
  /** A storage keeps its thunk until something writes to it. */
  readonly #floats: Thunk = { fill: (to) => this.#dequantise(to.values as Float32Array) };
  #integers: Tensor | undefined;

  private constructor({ stored }: Value, { scale, zero }: Quantisation, axis: number | undefined) {
    this.#shape = stored!.shape;
    this.#values = stored!.type === "I8" ? new Int8Array(stored!.bytes!) : new Uint8Array(stored!.bytes!);
    this.#scale = byChannel(scale);
    this.#zero = byChannel(zero);
    this.#axis = axis;
  }

  /** If `value` has 8 bits, and one scale and zero point for the whole or for each channel. */
  static of(value: Value, how: Quantisation): Original | undefined {
    const { type, shape } = value.stored!;
    const axis = how.axis < 0 ? how.axis + shape.length : how.axis;
    const lists = [how.scale, how.zero].filter((part) => part && part.constant!.size !== 1);
    const fits = how.scale.constant!.dtype === "float32" && lists.every((list) => list!.constant!.size === shape[axis]);
    if ((type !== "I8" && type !== "U8") || !fits) return undefined;
    return new Original(value, how, lists.length > 0 ? axis : undefined);
  }

  #dequantise(floats: Float32Array): void {
    const values = this.#values;
    const channels = this.#axis === undefined ? 1 : this.#shape[this.#axis];
    const run = sizeOf(this.#shape, (this.#axis ?? -1) + 1);
    for (let start = 0; start < values.length; start += run) {
      const scale = this.#scale(start / run % channels);
      const zero = this.#zero(start / run % channels);
      for (let i = start; i < start + run; i++) floats[i] = (values[i] - zero) * scale;
    }
  }

  /** The floats that it stands for, which take no memory until they are read. */
  weight(): Tensor {
    const storage = new HeapStorage(cpuBackend, "float32", this.#values.length, null, this.#floats);
    return new Tensor(new View(storage, this.#shape));
  }

  /** Whether `weight`, which has its shape, is still what `weight()` gave, and nothing is being differentiated. */
  standsFor(weight: Tensor): boolean {
    const { whole, storage } = weight.view;
    const isUnchanged = whole && storage instanceof HeapStorage && storage.thunk === this.#floats;
    return isUnchanged && context.tapes.length === 0 && !isTracked(weight);
  }

  get integers(): Tensor {
    const values = this.#values;
    return this.#integers ??= keep(
      values instanceof Int8Array
        ? fromValues(new Int32Array(values), this.#shape, "int32")
        : fromValues(values, this.#shape, "uint8"),
    );
  }

  /** If it is a matrix whose scales do not vary along its inputs. */
  multiplier(outputAxis: 0 | 1): Multiply | undefined {
    if (this.#shape.length !== 2 || (this.#axis ?? outputAxis) !== outputAxis) return undefined;
    const values = this.#values;
    const [outputs, inputs] = outputAxis === 0 ? this.#shape : this.#shape.toReversed();
    const [outputStride, inputStride] = outputAxis === 0 ? [inputs, 1] : [1, outputs];
    return multiplierOf({
      outputs,
      inputs,
      groupSize: inputs,
      bits: 8,
      centre: values instanceof Int8Array ? 0 : 128,
      integer: (output, input) => values[output * outputStride + input * inputStride],
      scale: this.#scale,
      zero: this.#zero,
    });
  }
}
