// The loss of each next token.
import type { TokenTensors } from "../../models/family.ts";
import { logitCrossEntropy } from "../../nn/losses/classification.ts";
import { onesLike, tensor } from "../../tensor/create.ts";
import { where } from "../../tensor/elementwise/fuse.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { padded } from "../tokens.ts";
import type { TextGenerator } from "./generator.ts";
import type { Lesson } from "./targets.ts";

const IGNORED = -100;

/** `[N, T]`: whether a token is followed by another. It goes by the mask alone, as the pad token is often the end token. */
export function hasNext({ ids, mask = onesLike(ids).ne(0) }: TokenTensors): Tensor {
  return mask.and(mask.cast("int32").slice(null, [1, ids.shape[1]]).pad([[0, 0], [0, 1]]).ne(0));
}

export function lossOfTokens(model: TextGenerator, tokens: TokenTensors): Tensor {
  const next = where(hasNext(tokens), tokens.ids.cast("int32").roll(-1, 1), IGNORED);
  return logitCrossEntropy(model.head(model.body(tokens)), next, { ignoreIndex: IGNORED });
}

/** Scores take most of the memory, so they are made only for the tokens that count. */
export function lossOfLessons(model: TextGenerator, lessons: readonly Lesson[]): Tensor {
  // Padding on the right is hidden from every token by causality, so attention needs no mask.
  const tokens = model.tensorsOf("loss", { ids: padded(lessons, 0).ids });
  const [, length] = tokens.ids.shape;
  const places = lessons.flatMap(({ targets }, row) => targets.map((target) => row * length + target - 1));
  const next = lessons.flatMap(({ ids, targets }) => targets.map((target) => ids[target]));
  // Texts of one token teach nothing, and their loss is that of a batch in which all is ignored.
  if (places.length === 0) return lossOfTokens(model, tokens);
  const vectors = model.body(tokens).reshape([lessons.length * length, -1]).take(places);
  return logitCrossEntropy(model.head(vectors), tensor(next, { dtype: "int32", device: vectors.device }));
}
