// Batches of token ids.
import { checkOptions, describe, fail, showList } from "../errors.ts";
import type { TokenTensors } from "../models/family.ts";
import { isPlainObject } from "../realms.ts";
import { tensor } from "../tensor/create.ts";
import { checkTensor, isTensor, scope } from "../tensor/handle.ts";
import { uploaded } from "../tensor/placement.ts";
import { sameShape } from "../tensor/shape.ts";
import type { Tensor } from "../tensor/tensor.ts";
import type { Encoded } from "./tokeniser.ts";

/** A batch of texts as tokens. Each part is `[N, T]`: a tensor, or for a model's input, lists of numbers too. */
export interface Tokens<Part = Tensor> {
  /** The tokens' ids, padded to one length. */
  ids: Part;
  /** 1 at a token, and 0 at padding. */
  mask: Part;
  /** For pairs of texts, 0 in the first and 1 in the second. */
  types?: Part;
}

/** Tokens as a model takes them. Without a `mask`, there is no padding. */
export type TokenInput =
  & Pick<Tokens<Tensor | readonly (readonly number[])[]>, "ids">
  & Partial<Tokens<Tensor | readonly (readonly number[])[]>>;

export function isTokenInput(input: unknown): input is TokenInput {
  return isPlainObject(input) && "ids" in input;
}

/** As int32 tensors on the CPU. */
export function padded(rows: readonly Encoded[], padId: number, side: "left" | "right" = "right"): Tokens {
  const length = rows.reduce((longest, { ids }) => Math.max(longest, ids.length), 0);
  const laidOut = (padding: number, valuesOf: (row: Encoded) => readonly number[]) => {
    const values = new Int32Array(rows.length * length).fill(padding);
    rows.forEach((row, i) => values.set(valuesOf(row), i * length + (side === "left" ? length - row.ids.length : 0)));
    return tensor(values, { shape: [rows.length, length] });
  };
  const tokens: Tokens = { ids: laidOut(padId, ({ ids }) => ids), mask: laidOut(0, ({ ids }) => ids.map(() => 1)) };
  if (rows.some(({ types }) => types?.includes(1))) tokens.types = laidOut(0, ({ types = [] }) => types);
  return tokens;
}

/** Checks tokens against a model's `maxLength`, and puts them on the device of its weight `near`. */
export function tokenTensors(operation: string, input: TokenInput, near: Tensor, maxLength: number): TokenTensors {
  const given = checkOptions(operation, input, ["ids", "mask", "types"]);
  return scope(() => {
    const [ids, mask, types] = [given.ids, given.mask, given.types].map((part) => {
      if (part === undefined || part === null) return undefined;
      const x = checkTensor(operation, Array.isArray(part) ? tensor(part as number[][], { dtype: "int32" }) : part);
      return x.device.kind === "cpu" && near.device.kind === "gpu" ? uploaded(x, near.backend) : x;
    });
    if (!isTensor(ids) || ids.rank !== 2 || ids.size === 0) {
      return fail(operation, `ids must be [N, T], with at least one token, got ${describe(ids)}`);
    }
    for (const other of [mask, types]) {
      if (!other || sameShape(other.shape, ids.shape)) continue;
      fail(operation, `mask and types must be ${showList(ids.shape)} as ids is, got ${showList(other.shape)}`);
    }
    if (ids.shape[1] > maxLength) fail(operation, `the model takes at most ${maxLength} tokens, got ${ids.shape[1]}`);
    return { ids, mask: mask?.ne(0), types };
  });
}
