// The checks that every table row gets.
import { dispose, gradient, scope, stack, tensor, vmap, where, withGradient } from "../../mod.ts";
import { assertClose } from "./close.ts";
import { fingerprint, materialise, weightAt } from "./inputs.ts";

const isFloat = (t) => t.dtype.startsWith("float");
/** The fixtures keep ten digits. */
const TOLERANCE = { float32: 2e-5, float64: 2e-9 };

function tensorsOf(inputs, float) {
  return inputs.map(({ values, shape, dtype }) =>
    tensor(values, { shape, dtype: dtype === "float32" ? float : dtype })
  );
}

function weightsFor(shapes, dtype) {
  const flat = (shape, i) => Array.from({ length: shape.reduce((a, b) => a * b, 1) }, (_, j) => weightAt(i, j));
  return shapes.map((shape, i) => tensor(flat(shape, i), { shape, dtype }));
}

const outputsOf = (row, inputs) => [row.run(...inputs)].flat(Infinity);
const dot = (left, right) =>
  left.map((y, i) => y && isFloat(y) && y.mul(right[i]).sum()).filter(Boolean).reduce((a, b) => a.add(b));

/** Values and gradients against PyTorch's. `move` takes a tree to the device under test. */
export async function checkAgainstTorch(row, expected, float = "float32", move = (tree) => tree) {
  if (expected?.fingerprint !== fingerprint(row)) throw new Error("stale fixture: run `deno task fixtures`");
  const inputs = await move(tensorsOf(row.inputs, float));
  const tolerance = TOLERANCE[float];
  const compare = async (actual, { shape, values }, what) => {
    if (String(actual.shape) !== String(shape)) {
      throw new Error(`${what}: expected shape [${shape}], got [${actual.shape}]`);
    }
    if (actual.device !== inputs[0].device) throw new Error(`${what} left the device`);
    const allowed = actual.dtype === "float32" ? TOLERANCE.float32 : tolerance;
    assertClose(await actual.read(), values, allowed, allowed, what);
  };

  const outputs = outputsOf(row, inputs);
  const dtype = row.dtype ?? float;
  if (outputs.length !== expected.outputs.length) throw new Error(`expected ${expected.outputs.length} outputs`);
  if (outputs[0].dtype !== dtype) throw new Error(`expected ${dtype}, got ${outputs[0].dtype}`);
  await Promise.all(outputs.map((y, i) => compare(y, expected.outputs[i], `output ${i}`)));

  if (expected.gradients) {
    const weights = await move(weightsFor(outputs.map((y) => y.shape), float));
    const gradients = gradient((...xs) => dot(outputsOf(row, xs), weights), ...inputs);
    await Promise.all(expected.gradients.map((wanted, i) => wanted && compare(gradients[i], wanted, `gradient ${i}`)));
    dispose([weights, gradients]);
  }
  dispose([inputs, outputs]);
}

/** First and second derivatives along a random direction, against central differences in float64. */
export function checkFiniteDifferences(row) {
  const inputs = tensorsOf(row.inputs, "float64");
  const step = 1e-6;
  const direction = tensorsOf(inputs.map((x, i) => materialise(x.shape, 100 + i)), "float64");
  const weights = weightsFor(outputsOf(row, inputs).map((y) => y.shape), "float64");
  // The sine makes the loss curved, so that a linear operation's gradient is differentiated too.
  const loss = (...xs) => dot(outputsOf(row, xs).map((y) => isFloat(y) ? y.sin() : y), weights);
  const at = (sign) =>
    withGradient(loss, ...inputs.map((x, i) => isFloat(x) ? x.add(direction[i].mul(sign * step)) : x));
  const [ahead, behind] = [at(1), at(-1)];

  const slope = (...xs) => dot(gradient(loss, ...xs), direction);
  const { value, grads } = withGradient(slope, ...inputs);
  assertClose(value, ahead.value.sub(behind.value).div(2 * step), 1e-6, 1e-6, "slope");
  grads.forEach((g, i) =>
    g && assertClose(g, ahead.grads[i].sub(behind.grads[i]).div(2 * step), 1e-5, 1e-5, `curvature ${i}`)
  );

  // Second derivatives in float32 leave the fused kernels for their twins.
  const single = tensorsOf(row.inputs, "float32");
  const scale = Math.max(1, ...grads.flatMap((g) => g ? [...g.abs().data()] : []));
  gradient(slope, ...single).forEach((g, i) =>
    g && assertClose(g, grads[i], 0, 2e-4 * scale, `float32 curvature ${i}`)
  );
}

/** Values and gradients under `vmap` against a loop, with each float input mapped alone, and then all the inputs. */
export async function checkMapped(row, move = (tree) => tree, thorough = true) {
  const inputs = await move(tensorsOf(row.inputs, "float32"));
  const run = (...xs) => outputsOf(row, xs);
  const loss = (...xs) => run(...xs).filter(isFloat).map((y) => y.sin().sum()).reduce((a, b) => a.add(b));
  const everything = inputs.map(() => 0);
  const alone = inputs.flatMap((x, i) =>
    isFloat(x) && inputs.length > 1 ? [inputs.map((_, j) => i === j ? 0 : null)] : []
  );
  for (const axes of [everything, ...thorough ? alone : []]) {
    const [actual, expected] = scope(() => {
      // Whole numbers may be indices.
      const second = (x) => isFloat(x) ? where(x.round().eq(x), x, x.mul(0.96875)) : x;
      const batches = inputs.map((x, i) => axes[i] === null ? x : stack([x, second(x)]));
      const looped = (f) => (...xs) => {
        const each = [0, 1].map((n) => f(...xs.map((x, i) => axes[i] === null ? x : x.slice(n))));
        return each[0].map((y, i) => y && stack([y, each[1][i]]));
      };
      const isDifferentiable = row.gradients && row.smooth && inputs.some(isFloat) && run(...inputs).some(isFloat);
      return [(f) => vmap(f, { axes }), looped].map((over) => {
        if (!isDifferentiable) return over(run)(...batches);
        const inside = over((...xs) => gradient(loss, ...xs))(...batches);
        const outside = gradient((...xs) => over((...xs) => [loss(...xs)])(...xs)[0].sum(), ...batches);
        return [...over(run)(...batches), ...inside, ...outside].filter(Boolean);
      });
    });
    for (const [i, y] of expected.entries()) {
      const what = `result ${i} with axes ${JSON.stringify(axes)}`;
      if (`${actual[i].shape} ${actual[i].dtype}` !== `${y.shape} ${y.dtype}`) {
        throw new Error(`${what} has the wrong shape or type`);
      }
      assertClose(await actual[i].read(), await y.read(), 1e-4, 1e-4, what);
    }
    dispose([actual, expected]);
  }
}
