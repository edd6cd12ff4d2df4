// Describes the inputs of a table row. Their values come from a generator that owes nothing to Fluxion.

const sizeOf = (shape) => shape.reduce((a, b) => a * b, 1);

/** Floats drawn from `low` to `high`. A bare shape means from −2 to 2. */
export const within = (low, high, shape) => ({ shape, low, high });
export const positive = (shape) => within(0.2, 3, shape);
/** Whole numbers below `count`. */
export const below = (count, shape, dtype = "int32") => ({ shape, low: 0, high: count, dtype });
export const mask = (shape) => below(2, shape, "bool");
export const exactly = (values, shape = [values.length], dtype = "float32") => ({ shape, values, dtype });

/** A repeatable stream on [0, 1): the Park–Miller generator. */
export function uniformStream(seed) {
  let state = 1 + (seed * 7919 + 104729) % 2147483646;
  const next = () => (state = state * 48271 % 2147483647) / 2147483647;
  next();
  return next;
}

/** `{ shape, dtype, values }`, with floats that float32 holds exactly. */
export function materialise(spec, seed) {
  const { shape, low = -2, high = 2, dtype = "float32", values } = Array.isArray(spec) ? { shape: spec } : spec;
  const next = uniformStream(seed);
  const round = dtype === "float32" ? Math.fround : Math.floor;
  return {
    shape,
    dtype,
    values: (values ?? Array.from({ length: sizeOf(shape) }, () => low + (high - low) * next())).map(round),
  };
}

/** What the outputs are weighted by to make one scalar, here and in PyTorch. */
export const weightAt = (output, index) => Math.cos(1 + 3 * output + 1.7 * index);

/**
 * One row of a table. `run` takes tensors and `torch` is the same in Python, on a, b, c and so on.
 * Options: `smooth: false` skips finite differences, at kinks and non-finite values; `gradients: false` skips
 * gradients altogether; `dtype` is the type of the first output where it is not that of the inputs;
 * `cpuOnly: true` is for an op that a GPU refuses.
 */
export function row(name, run, torch, specs, options = {}) {
  const label = `${name} ${specs.map((spec) => `[${spec.shape ?? spec}]`).join(" ")}`;
  return { name: label, run, torch, inputs: specs.map(materialise), smooth: true, gradients: true, ...options };
}

/** Changes when a row does, so that a stale fixture is noticed. */
export function fingerprint({ torch, inputs, gradients }) {
  let hash = 0;
  for (const character of JSON.stringify([torch, inputs, gradients])) {
    hash = (Math.imul(hash, 31) + character.charCodeAt(0)) | 0;
  }
  return hash;
}
