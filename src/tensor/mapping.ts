// Hiding a tensor's first axis as a level of `vmap`, and bringing it back.

import type { Level, Storage } from "../backend/contract.ts";
import { mappedBackendOf } from "../backend/mapped/backend.ts";
import { type HiddenAxes, MappedStorage, partsOf } from "../backend/mapped/storage.ts";
import { type Shape, View } from "../backend/view.ts";
import { context } from "../context.ts";
import { recorded } from "./tape.ts";
import type { Tensor } from "./tensor.ts";

/** A level, with what its call of `vmap` has to know. */
export interface MappedLevel extends Level {
  /** The serial number of the first tensor that was made inside it. */
  readonly firstTensor: number;
  /** `hide`, handed over so that an application without `vmap` ships none of the mapped device. */
  readonly hide: typeof hide;
  /** Each gives what is now in a field that was written inside it. */
  readonly writtenFields: (() => unknown)[];
}

/** Whether the call of `vmap` that `level` belongs to is still running. */
export function isOpen(level: Level): level is MappedLevel {
  return context.levels.includes(level as MappedLevel);
}

export function hasLevel(x: Tensor, level: Level): boolean {
  return x.view.storage.levels?.includes(level) ?? false;
}

function viewOf(inner: Storage, axes: HiddenAxes, shape: Shape, strides: readonly number[], offset: number): View {
  return new View(
    axes.size > 0 ? new MappedStorage(mappedBackendOf(inner.backend), inner, axes) : inner,
    shape,
    strides,
    offset,
  );
}

/** `[size, ...rest]` as a `[...rest]` for each observation. */
export function hide(x: Tensor, level: Level): Tensor {
  const { storage, shape, strides, offset } = x.view;
  const [inner, axes] = partsOf(storage);
  const hidden = new Map(axes).set(level, strides[0]);
  const y = x.derive(viewOf(inner, hidden, shape.slice(1), strides.slice(1), offset));
  return recorded(y, [x], [], (g) => [reveal(g, level)]);
}

/** The inverse. What the observations share is broadcast. */
export function reveal(x: Tensor, level: Level): Tensor {
  const { storage, shape, strides, offset } = x.view;
  const [inner, axes] = partsOf(storage);
  const others = new Map([...axes].filter(([other]) => other !== level));
  const y = x.derive(viewOf(inner, others, [level.size, ...shape], [axes.get(level) ?? 0, ...strides], offset));
  const isMapped = axes.has(level);
  return recorded(y, [x], [], (g) => [isMapped ? hide(g, level) : g.sum(0)]);
}

/** `x`, back on the real device if it has no level, as what is computed from shared values alone has none. */
export function unwrapped(x: Tensor): Tensor {
  const { storage, shape, strides, offset } = x.view;
  if (storage.levels?.length !== 0) return x;
  return recorded(x.derive(new View(partsOf(storage)[0], shape, strides, offset)), [x], [], (g) => [g]);
}

/**
 * Once a `vmap` has returned, its level is an axis like any other, so a gradient must have it just where its variable
 * does. While it is open, each observation keeps a gradient of its own.
 */
export function withLevels(gradient: Tensor, wanted: readonly Level[] = []): Tensor {
  const present = gradient.view.storage.levels ?? [];
  const extra = present.filter((level) => !isOpen(level) && !wanted.includes(level));
  const missing = wanted.filter((level) => !isOpen(level) && !present.includes(level));
  const total = extra.reduce<Tensor>((g, level) => reveal(g, level).sum(0), unwrapped(gradient));
  return missing.reduce<Tensor>((g, level) => hide(g.broadcastTo([level.size, ...g.shape]), level), total);
}
