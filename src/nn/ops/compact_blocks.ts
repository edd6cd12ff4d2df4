// Between floats and the blocks of a compact matrix, in ordinary ops. The layout is in backend/fused.ts.
import { BLOCK_WEIGHTS } from "../../backend/cpu/protocol.ts";
import { tensor } from "../../tensor/create.ts";
import { converted } from "../../tensor/elementwise/formula.ts";
import { fuseAs, where } from "../../tensor/elementwise/fuse.ts";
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

/** The codes and the scales of the nearest compact matrix to `weight`. */
export function packed(weight: Tensor, bits: Bits): [codes: Tensor, scales: Tensor] {
  const [rows, columns] = weight.shape;
  const blocks = Math.ceil(columns / BLOCK_WEIGHTS);
  const spare = blocks * BLOCK_WEIGHTS - columns;
  const floats = converted(weight.detach(), "float32");
  const inBlocks = (spare > 0 ? floats.pad([[0, 0], [0, spare]]) : floats).reshape([rows * blocks, BLOCK_WEIGHTS]);
  const scales = scaleOf(inBlocks.max(1, { keepDims: true }), inBlocks.min(1, { keepDims: true }), 2 ** bits);
  const places = placeValues(bits, weight).broadcastTo([2 * bits, 16 / bits]).reshape([BLOCK_WEIGHTS]);
  const halves = placedCode(inBlocks, scales, 2 ** bits, places).reshape([rows, blocks, bits, 2, 16 / bits]).sum(-1);
  const [low, high] = unstack(halves.cast("int32"), -1);
  const signedHigh = where(high.lt(HALF_WORD / 2), high, high.sub(HALF_WORD));
  return [signedHigh.mul(HALF_WORD).add(low), scales.reshape([rows, blocks]).cast(weight.dtype)];
}

/** The weights `[rows, blocks, 32]`, in the type of the scales. It is the twin of the devices' kernels. */
export function unpacked(codes: Tensor, scales: Tensor): Tensor {
  const [rows, blocks, bits] = codes.shape;
  const low = codes.mod(HALF_WORD);
  const halves = stack([low.cast("float32"), codes.sub(low).div(HALF_WORD)], -1).unsqueeze(-1);
  const fields = signedField(halves, placeValues(bits, codes), 2 ** bits);
  return fields.reshape([rows, blocks, BLOCK_WEIGHTS]).mul(scales.detach().unsqueeze(-1));
}
