// Between floats and the blocks of a compact matrix. The layout is in backend/fused.ts.
import { BLOCK_WEIGHTS } from "../../backend/cpu/protocol.ts";
import { View } from "../../backend/view.ts";
import { tensor } from "../../tensor/create.ts";
import { converted } from "../../tensor/elementwise/formula.ts";
import { fuseAs, where } from "../../tensor/elementwise/fuse.ts";
import { kernelFor } from "../../tensor/kernels.ts";
import { stack, unstack } from "../../tensor/ops/slicing.ts";
import type { Tensor } from "../../tensor/tensor.ts";

/** How many bits a compact weight takes. */
export type Bits = 8 | 4;

/** Words are taken apart and put together in halves, which float32 holds exactly. */
const HALF_WORD = 2 ** 16;

/** What a code is worth at each place in half a word. */
function placeValues(bits: number, { device }: Tensor): Tensor {
  return tensor(Array.from({ length: 16 / bits }, (_, i) => 2 ** (i * bits)), { device });
}

/** Codes reach one further below zero than above, so the weight that is furthest from zero gets the lowest. */
const scaleOf = /* @__PURE__ */ fuseAs(
  "quantise",
  (most, least, levels) => where(most.gt(least.neg()), most, least).div(levels.mul(-0.5)),
);

/** Where the scale is 0 or not finite, it decides the weight alone. */
const placedCode = /* @__PURE__ */ fuseAs("quantise", (weight, scale, levels, place) => {
  const nearest = weight.div(scale).round();
  const code = where(nearest.eq(nearest), nearest, 0).maximum(levels.mul(-0.5)).minimum(levels.mul(0.5).sub(1));
  return where(code.lt(0), code.add(levels), code).mul(place);
});

const signedField = /* @__PURE__ */ fuseAs(
  "quantise",
  (half, place, levels) => half.div(place).floor().add(levels.mul(0.5)).mod(levels).sub(levels.mul(0.5)),
);

/** The twin of the CPU's kernel. */
function packedByOps(blocks: Tensor, bits: Bits): Tensor[] {
  const scales = scaleOf(blocks.max(-1), blocks.min(-1), 2 ** bits);
  const places = placeValues(bits, blocks).broadcastTo([2 * bits, 16 / bits]).reshape([BLOCK_WEIGHTS]);
  const placed = placedCode(blocks, scales.unsqueeze(-1), 2 ** bits, places);
  const [low, high] = unstack(placed.reshape([...scales.shape, bits, 2, 16 / bits]).sum(-1).cast("int32"), -1);
  const signedHigh = where(high.lt(HALF_WORD / 2), high, high.sub(HALF_WORD));
  return [signedHigh.mul(HALF_WORD).add(low), scales];
}

/** The codes and the scales of the nearest compact matrix to `weight`. */
export function packed(weight: Tensor, bits: Bits): [codes: Tensor, scales: Tensor] {
  const [rows, columns] = weight.shape;
  const shape = [rows, Math.ceil(columns / BLOCK_WEIGHTS)];
  const spare = shape[1] * BLOCK_WEIGHTS - columns;
  const floats = converted(weight.detach(), "float32");
  const blocks = (spare > 0 ? floats.pad([[0, 0], [0, spare]]) : floats).reshape([...shape, BLOCK_WEIGHTS]);
  const byKernel = kernelFor("compact", blocks)?.pack?.(blocks.view, bits);
  const [codes, scales] = byKernel
    ? [blocks.derive(new View(byKernel[0], [...shape, bits])), blocks.derive(new View(byKernel[1], shape))]
    : packedByOps(blocks, bits);
  return [codes, converted(scales, weight.dtype)];
}

/** The weights `[rows, blocks, 32]`, in the type of the scales. It is the twin of the devices' kernels. */
export function unpacked(codes: Tensor, scales: Tensor): Tensor {
  const [rows, blocks, bits] = codes.shape;
  const low = codes.mod(HALF_WORD);
  const halves = stack([low.cast("float32"), codes.sub(low).div(HALF_WORD)], -1).unsqueeze(-1);
  const fields = signedField(halves, placeValues(bits, codes), 2 ** bits);
  return fields.reshape([rows, blocks, BLOCK_WEIGHTS]).mul(scales.detach().unsqueeze(-1));
}
