// Fourier transforms at more lengths than tables/fourier.ts has.
import assert from "node:assert/strict";
import { test } from "node:test";
import * as fx from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { inOnnxRuntime, testBeside } from "../support/onnx_runtime.ts";
import { testRefusals } from "../support/refusals.ts";
import { sampleOf } from "../support/sweeps.ts";

const LENGTHS = [...Array.from({ length: 50 }, (_, i) => i + 1), 62, 74, 961, 1024, 1369, 4093, 32_771];

/** One bin, from the definition. */
function binOf(values, k) {
  const angleAt = (j) => -2 * Math.PI * (j * k % values.length) / values.length;
  return [Math.cos, Math.sin].map((wave) => values.reduce((sum, x, j) => sum + x * wave(angleAt(j)), 0));
}

test("transforms of any length agree with the definition", () => {
  fx.seed(1);
  for (const n of sampleOf(LENGTHS, 0.2)) {
    for (const [dtype, tolerance] of [["float32", 5e-6], ["float64", 1e-12]]) {
      fx.scope(() => {
        const x = fx.randn([n < 5000 ? 5 : 1, n], { dtype });
        const values = x.slice(-1).toArray();
        for (const z of [fx.fft(x), fx.rfft(x)]) {
          for (const k of [0, Math.floor(n / 3), z.shape[1] - 1]) {
            const { re, im } = z.slice(-1, k);
            assertClose([re.item(), im.item()], binOf(values, k), 0, tolerance * Math.sqrt(n), `bin ${k} of ${n}`);
          }
        }
        assertClose(fx.ifft(fx.fft(x)).re, x, 0, tolerance, `there and back at ${n}`);
      });
    }
  }
});

test("a NaN stays in its own row", () => {
  const { re } = fx.rfft(fx.tensor([[NaN, 0, 0, 0], [1, 2, 3, 4]]));
  assert.deepEqual(re.toArray(), [[NaN, NaN, NaN], [10, -2, -2]]);
});

testBeside("a spectrogram is exported with a free batch and a free length", async () => {
  const model = (x) => [fx.stft(x, { size: 74, hop: 8 }).abs2()];
  const bytes = await fx.toOnnx(model, { inputs: { x: fx.randn([2, 100]) }, axes: { x: ["batch", "time"] } });
  const x = fx.randn([3, 333]);
  const outputs = await inOnnxRuntime(bytes, { x }, {});
  assertClose(outputs["output.0"].data(), model(x)[0].data(), 1e-3, 1e-3);
});

const signal = () => fx.ones([2, 4]);

testRefusals("Fourier transforms", [
  [() => fx.fft([1, 2]), /fft: expected a .*tensor.*wrap it in tensor/],
  [() => fx.rfft(fx.fft(signal())), /rfft: expected a real tensor, got an instance of Complex/],
  [() => fx.fft(signal(), { axis: 0 }), /unknown option "axis"/],
  [() => fx.fft(signal(), { axes: [1, -1] }), /name one axis twice/],
  [() => fx.ifft(fx.ones([2, 0])), /ifft: there is nothing to transform/],
  [() => fx.irfft(fx.ones([1])), /irfft: size must be a whole number of at least 1/],
  [() => fx.stft(signal(), { size: 8 }), /stft: expected more than 4 samples, got \[2, 4\]/],
  [() => fx.stft(signal(), { size: 4, window: fx.ones([5]) }), /window of \[4\] or shorter/],
]);
