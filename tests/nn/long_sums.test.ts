// Pooling and resampling where one result has very many terms, which float32 cannot add up one by one.
import { AdaptiveMaxPool, AdaptiveMeanPool, full, MeanPool, pullback, resize, tensor, Upsample } from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { testOnEachDevice, valuesOf } from "../support/devices.ts";

const LONG = 40_000;
/** Added up in float32, this many tenths are out by 4 parts in 10,000. */
const TOLERANCE = 1e-6;
/** Five planes fill a vector and start another. */
const LEVELS = [0.1, 0.2, 0.3, 0.7, -0.9];

function planes(spatial) {
  return tensor(LEVELS, { shape: [1, LEVELS.length, ...spatial.map(() => 1)] }).mul(full(spatial, 1));
}

for (
  const [layer, spatial] of [
    [new AdaptiveMeanPool([1, 1]), [200, 200]],
    [new AdaptiveMeanPool([3]), [LONG + 1]],
    [new MeanPool([LONG], { stride: 1 }), [LONG + 1]],
  ]
) {
  testOnEachDevice(`${layer} of a constant is that constant`, async (device) => {
    const y = layer(await device(planes(spatial)));
    assertClose(await valuesOf(y), LEVELS.flatMap((level) => Array(y.size / 5).fill(level)), TOLERANCE, 0);
  });
}

const enlargements = {
  "AdaptiveMeanPool": [new AdaptiveMeanPool([200, 200]), [1, 1]],
  "AdaptiveMaxPool": [new AdaptiveMaxPool([200, 200]), [1, 1]],
  "nearest Upsample along the last axis": [new Upsample([LONG]), [1]],
  "nearest Upsample along another": [new Upsample([LONG, 1]), [1, 5]],
  "linear Upsample": [new Upsample("linear", { size: [LONG] }), [2]],
  "nearest resize": [(x) => resize(x, [LONG], { mode: "nearest" }), [1]],
  "bicubic resize": [(x) => resize(x, [LONG, 3], { mode: "bicubic" }), [1, 3]],
};

// By symmetry, each place gets an equal share of its plane's gradient.
for (const [name, [enlarge, spatial]] of Object.entries(enlargements)) {
  testOnEachDevice(`the gradient of ${name} adds up a place's many shares`, async (device) => {
    const x = await device(planes(spatial));
    const [y, back] = pullback((x) => enlarge(x), x);
    const [dx] = back(await device(planes(y.shape.slice(2))));
    const expected = LEVELS.flatMap((level) => Array(x.size / 5).fill(level * y.size / x.size));
    assertClose(await valuesOf(dx), expected, TOLERANCE, 0);
  });
}
