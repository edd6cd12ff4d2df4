// Matrices of 8- or 4-bit weights, and products with them that never keep a copy in floats.
import { compact } from "../../backend/cpu/launchers/compact.ts";
import { offerOnCpu } from "../../backend/cpu/optional.ts";
import { BLOCK_WEIGHTS } from "../../backend/cpu/protocol.ts";
import type { Compact } from "../../backend/fused.ts";
import { type Shape, View } from "../../backend/view.ts";
import { context } from "../../context.ts";
import { scope } from "../../tensor/handle.ts";
import { kernelFor } from "../../tensor/kernels.ts";
import { take } from "../../tensor/ops/indexing.ts";
import { affineProduct } from "../../tensor/ops/matmul.ts";
import { concat, narrow } from "../../tensor/ops/slicing.ts";
import { colocated } from "../../tensor/placement.ts";
import { recorded, untracked } from "../../tensor/tape.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { type Bits, packed, unpacked } from "./compact_blocks.ts";

offerOnCpu({ compact });

/** Where floats are needed, a matrix is taken about this many weights at a time. */
const BAND_WEIGHTS = 1 << 20;

/** A run of the rows of a matrix. */
export type Band = readonly [start: number, length: number];

export function bandsOf([rows, columns]: Shape, weights = BAND_WEIGHTS): Band[] {
  const length = Math.ceil(weights / columns);
  return Array.from({ length: Math.ceil(rows / length) }, (_, i) => [i * length, Math.min(length, rows - i * length)]);
}

const joined = (parts: Tensor[], axis: number) => parts.length === 1 ? parts[0] : concat(parts, axis);

/** A node of the tree, so it is moved, saved and tied like any other. @internal */
export class CompactMatrix {
  /** The layout of `codes` and `scales` is in backend/fused.ts. */
  constructor(readonly codes: Tensor, readonly scales: Tensor, readonly columns: number) {}

  /** The nearest one to `weight`. */
  static of(weight: Tensor, bits: Bits): CompactMatrix {
    const [codes, scales] = scope(() => {
      const bands = bandsOf(weight.shape).map((band) => scope(() => packed(narrow(weight, 0, ...band), bits)));
      return [0, 1].map((part) => joined(bands.map((band) => band[part]), 0));
    });
    return new CompactMatrix(codes, scales, weight.shape[1]);
  }

  get shape(): Shape {
    return [this.codes.shape[0], this.columns];
  }

  get bits(): Bits {
    return this.codes.shape[2] as Bits;
  }

  trainable(): string[] {
    return [];
  }

  /** As floats. */
  expanded(): Tensor {
    if (context.tracer) return context.tracer.note("compactRows", () => this.expanded(), { ...this }, null);
    const { codes, scales, columns } = this;
    const [rows, blocks] = scales.shape;
    const shape = [rows, blocks * BLOCK_WEIGHTS];
    const kernels = kernelFor("compact", scales);
    return scope(() => {
      const padded = kernels ? scales.derive(new View(kernels.expand(viewsOf(this)), shape)) : unpacked(codes, scales);
      return narrow(padded.reshape(shape), 1, 0, columns);
    });
  }

  /** The rows at `indices` as floats, `[..., columns]`. */
  take(indices: Tensor, operation: string): Tensor {
    if (context.tracer) {
      return context.tracer.note(
        "compactRows",
        () => this.take(indices, operation),
        { ...this },
        indices,
      );
    }
    const [codes, scales] = [this.codes, this.scales].map((x) =>
      take(x, indices, 0, operation).reshape([indices.size, ...x.shape.slice(1)])
    );
    return new CompactMatrix(codes, scales, this.columns).expanded().reshape([...indices.shape, this.columns]);
  }
}

const viewsOf = ({ codes, scales }: CompactMatrix): Compact => ({ codes: codes.view, scales: scales.view });

function floatsOf({ codes, scales, columns }: CompactMatrix, band: Band): Tensor {
  return new CompactMatrix(narrow(codes, 0, ...band), narrow(scales, 0, ...band), columns).expanded();
}

function multiplied(x: Tensor, matrix: CompactMatrix, bias: Tensor | null): Tensor {
  const kernels = kernelFor("compact", x) && kernelFor("compact", matrix.scales);
  if (kernels && !context.unrounded && matrix.columns <= kernels.maxInputs) {
    const y = kernels.product(x.view, viewsOf(matrix), bias?.view);
    return x.derive(new View(y, x.view.shape.with(-1, matrix.shape[0])));
  }
  const partFor = (band: Band) => affineProduct(x, floatsOf(matrix, band), bias && narrow(bias, 0, ...band));
  return scope(() => joined(bandsOf(matrix.shape).map((band) => scope(() => partFor(band))), -1));
}

/** x·Wᵀ + bias for `[..., in]`, which the caller has checked. */
export function compactProduct(x: Tensor, matrix: CompactMatrix, bias: Tensor | null = null): Tensor {
  if (context.tracer) {
    return context.tracer.note("compactProduct", () => compactProduct(x, matrix, bias), x, { ...matrix }, bias);
  }
  const { columns } = matrix;
  const [input, codes, scales, offset] = colocated("matmul", [x, matrix.codes, matrix.scales, bias]);
  const y = untracked(() => multiplied(input, new CompactMatrix(codes, scales, columns), offset));
  return recorded(y, [input, offset], [codes, scales], (g, [codes, scales], wanted) => [
    wanted[0] && transposedProduct(g, new CompactMatrix(codes, scales, columns)),
    g,
  ]);
}

/** g·W for `[..., out]`. The scales lie across this sum, so it is done in floats. */
function transposedProduct(g: Tensor, matrix: CompactMatrix): Tensor {
  const { columns } = matrix;
  const [input, codes, scales] = colocated("matmul", [g, matrix.codes, matrix.scales]);
  const near = new CompactMatrix(codes, scales, columns);
  const termFor = (band: Band) => narrow(input, input.rank - 1, ...band).matmul(floatsOf(near, band));
  const [first, ...others] = bandsOf(matrix.shape);
  const sum = untracked(() =>
    scope(() => {
      const total = scope(() => termFor(first));
      for (const band of others) scope(() => void total.assign(total.add(termFor(band))));
      return total;
    })
  );
  return recorded(sum, [input], [codes, scales], (g, [codes, scales]) => [
    compactProduct(g, new CompactMatrix(codes, scales, columns)),
  ]);
}
