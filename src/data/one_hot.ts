// Labels to one-hot rows, and back.
import { sizeOf } from "../backend/view.ts";
import { checkCount, checkOptions, describe, fail, refuseExtra, showList, unlessMapped } from "../errors.ts";
import { fromValues } from "../tensor/create.ts";
import { backendFrom, type DeviceOption } from "../tensor/device.ts";
import { checkTensor, isTensor, scope } from "../tensor/handle.ts";
import { positions } from "../tensor/ops/indexing.ts";
import { uploaded } from "../tensor/placement.ts";
import type { Tensor } from "../tensor/tensor.ts";

/** The possible labels in order, or their number if they are 0, 1, 2 and so on. */
export type Classes<Label> = Iterable<Label> | Tensor | number;

function listOf<Label>(operation: string, classes: Classes<Label>): Label[] {
  if (typeof classes === "number") {
    return Array.from({ length: checkCount(operation, "the number of classes", classes) }, (_, i) => i as Label);
  }
  if (isTensor(classes)) return Array.from(classes.data()) as Label[];
  return Symbol.iterator in Object(classes)
    ? [...classes]
    : fail(operation, `expected the classes or their number, got ${describe(classes)}`);
}

function encode(
  operation: string,
  labels: ArrayLike<unknown>,
  shape: readonly number[],
  classes: unknown[],
  options: { default?: unknown } & DeviceOption,
): Tensor {
  const places = new Map(classes.map((label, i) => [label, i]));
  if (places.size < classes.length) {
    fail(
      operation,
      `the class ${describe(classes.find((label, i) => places.get(label) !== i))} is listed twice`,
    );
  }
  const placeOf = (label: unknown, advice: string) =>
    places.get(label) ??
      fail(
        operation,
        `${describe(label)} is not among the classes ${showList(classes.slice(0, 12).map(describe))}${advice}`,
      );
  const fallback = "default" in checkOptions(operation, options, ["default", "device"])
    ? placeOf(options.default, "")
    : undefined;
  const hot = new Uint8Array(labels.length * classes.length);
  for (let i = 0; i < labels.length; i++) {
    hot[
      i * classes.length +
      (places.get(labels[i]) ?? fallback ?? placeOf(labels[i], "; { default } names one to use instead"))
    ] = 1;
  }
  const backend = backendFrom(operation, options.device);
  return scope(() => uploaded(fromValues(hot, [...shape, classes.length], "bool"), backend));
}

/** Booleans `[K]`, true at the place of `label`. An unknown label is an error, unless `default` names a class for it. */
export function oneHot<Label>(
  label: Label,
  classes: Classes<Label>,
  options: { default?: Label } & DeviceOption = {},
): Tensor {
  return encode("oneHot", [label], [], listOf("oneHot", classes), options);
}

/**
 * Labels `[...]` to booleans `[..., K]`, which work as 0 and 1 in arithmetic. A label that is not one of `classes` is an
 * error, unless `default` names the class to use for it.
 *
 * ```ts
 * oneHotBatch(["b", "a", "b"], ["a", "b", "c"]); // [3, 3]
 * ```
 */
export function oneHotBatch<Label>(
  labels: Tensor | Iterable<Label | readonly Label[]>,
  classes: Classes<Label>,
  options: { default?: Label } & DeviceOption = {},
): Tensor {
  const operation = "oneHotBatch";
  const listed = listOf(operation, classes);
  if (isTensor(labels) && labels.device.kind !== "cpu" && typeof classes === "number" && !("default" in options)) {
    return scope(() => positions(labels, [classes]).take(labels).unsqueeze(-1).eq(positions(labels, [classes])));
  }
  if (isTensor(labels)) {
    const stored = (label: unknown) =>
      typeof label === "number" && labels.dtype === "float32" ? Math.fround(label) : label;
    return encode(operation, labels.data(), labels.shape, listed.map(stored), options);
  }
  const nested = listOf<unknown>(operation, labels);
  const shape = [nested.length];
  for (let item = nested[0]; Array.isArray(item); item = item[0]) shape.push(item.length);
  const even = (list: unknown, axis: number): boolean =>
    axis === shape.length ||
    (Array.isArray(list) && list.length === shape[axis] && list.every((item) => even(item, axis + 1)));
  const flat = nested.flat(shape.length);
  if (!even(nested, 0) || flat.length !== sizeOf(shape)) fail(operation, "the lists of labels are ragged");
  return encode(operation, flat, shape, listed, options);
}

/**
 * For scores or one-hot rows `[N, K]`, the label of each row's first maximum; without `classes`, its index.
 * A single row `[K]` gives one label, and more axes give nested arrays.
 */
export function oneCold<Label = number>(scores: Tensor, classes?: Classes<Label>): Label[] {
  refuseExtra("oneCold", arguments, 2);
  classes = unlessMapped(arguments, classes, undefined);
  const { shape } = checkTensor("oneCold", scores);
  const listed = listOf("oneCold", classes ?? shape.at(-1) ?? 1);
  if (listed.length !== shape.at(-1)) {
    fail("oneCold", `expected scores of shape [..., ${listed.length}], got ${showList(shape)}`);
  }
  const name = (index: unknown): unknown => Array.isArray(index) ? index.map(name) : listed[index as number];
  return name(scope(() => scores.argmax(-1).toArray())) as Label[];
}
